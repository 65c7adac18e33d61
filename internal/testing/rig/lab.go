package rig

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
)

// logTail is how many lines of each daemon's log a failed test prints.
const logTail = 15

// Lab is a directory of machines.
type Lab struct {
	// Dir has a directory for each machine.
	Dir string

	t     testing.TB
	began time.Time

	mu         sync.Mutex // guards what follows
	machines   []*Machine
	ports      []net.PacketConn
	transcript []string
}

// New returns an empty lab, which ends with the test. Its directory stays if keep is set.
// If the test fails, the lab prints its transcript and the ends of the daemons' logs.
func New(t testing.TB, keep bool) *Lab {
	t.Helper()
	// The path of t.TempDir can be too long for a socket, and is removed despite keep.
	dir, err := os.MkdirTemp("", "ivy-lab") //nolint:usetesting // see above
	must.Succeed(t, err)
	janitor, err := startJanitor(dir, keep)
	must.Succeed(t, err)
	lab := &Lab{Dir: dir, t: t, began: time.Now()}
	t.Cleanup(func() {
		if err := janitor.finish(); err != nil {
			t.Errorf("clean up %s: %v", dir, err)
		}
		lab.report()
		for _, port := range lab.ports {
			_ = port.Close() // nothing was sent on it
		}
		if keep {
			t.Logf("the machines are kept in %s", dir)
			return
		}
		must.Succeed(t, os.RemoveAll(dir))
	})
	return lab
}

// Note adds a line to the transcript.
func (l *Lab) Note(line string) {
	line = strings.ReplaceAll(line, l.Dir+"/", "")
	l.mu.Lock()
	defer l.mu.Unlock()
	l.transcript = append(l.transcript, fmt.Sprintf("%6.2f %s", time.Since(l.began).Seconds(), line))
}

// report fails the test if a daemon crashed or met a data race, and explains any failure.
func (l *Lab) report() {
	for _, m := range l.machines {
		// The file has the daemon's standard error, and is absent if none ever ran.
		crash, _ := os.ReadFile(filepath.Join(m.Home(), "daemon.crash"))
		if strings.Contains(string(crash), "goroutine ") {
			l.t.Errorf("the daemon of %s crashed or met a data race:\n%.20000s", m.Name, crash)
		}
	}
	if !l.t.Failed() {
		return
	}
	l.t.Logf("the steps, each with the second in which it ended:\n%s", strings.Join(l.transcript, "\n"))
	for _, m := range l.machines {
		log, _ := os.ReadFile(filepath.Join(m.Home(), "daemon.log"))
		lines := strings.Split(strings.TrimSpace(string(log)), "\n")
		lines = lines[max(0, len(lines)-logTail):]
		l.t.Logf("the log of %s ends:\n%s", m.Name, strings.Join(lines, "\n"))
	}
}

// reservePort returns a TCP port that stays a machine's own while its daemon is down.
// The port lies below those that the kernel hands out. Labs in all processes keep off
// each other's ports by holding the UDP port of the same number.
func (l *Lab) reservePort() int {
	l.t.Helper()
	for range 1000 {
		port := 10000 + rand.IntN(20000)
		address := fmt.Sprintf("127.0.0.1:%d", port)
		reservation, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}
		if !canBind(port) {
			_ = reservation.Close() // nothing was sent on it
			continue
		}
		l.mu.Lock()
		l.ports = append(l.ports, reservation)
		l.mu.Unlock()
		return port
	}
	l.t.Fatal("no port is free on the loopback interface")
	return 0
}

// canBind reports whether no program listens on a TCP port.
func canBind(port int) bool {
	// A child that was forked meanwhile would hold the socket until it runs its program.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		return false
	}
	defer syscall.Close(socket)
	return syscall.Bind(socket, &syscall.SockaddrInet4{Port: port, Addr: [4]byte{127, 0, 0, 1}}) == nil
}
