//go:build linux

package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"example.org/ivy/internal/testing/must"
	pool "github.com/libp2p/go-buffer-pool"
	"golang.org/x/sys/unix"
)

var wirefilter = []string{"vde_switch", "wirefilter"}

// distant adds a machine whose packets take delay to or from the router.
func (t *trial) distant(name string, delay time.Duration) *machine {
	return t.beyond(name, func(near, far string) { t.filter(near, far, delay) })
}

// beyond adds a machine at the far end of a line. lay makes the line's two devices on the router.
func (t *trial) beyond(name string, lay func(near, far string)) *machine {
	m := t.unplugged(name)
	n := len(t.machines)
	near, far, subnet := fmt.Sprint("near", n), fmt.Sprint("far", n), fmt.Sprintf("172.16.%d.", n)
	lay(near, far)
	t.router.IP("link set %s netns %d\naddr add %s1/24 dev %s\nlink set %[4]s txqueuelen %d up", far, m.thread, subnet, near, queued)
	m.IP("link set %s name eth0\naddr add %s2/24 dev eth0\nlink set eth0 txqueuelen %d up\nroute add default via %[2]s1", far, subnet, queued)
	m.Addr = subnet + "2"
	return m
}

// queued is how many packets a line holds. With fewer, a burst would lose some.
const queued = 10_000

// filter joins two taps through wirefilter. That reaches one of them by a hub, because
// its other way, through pipes, damages packets.
func (t *trial) filter(near, far string, delay time.Duration) {
	hub := filepath.Join(must.Get(os.MkdirTemp("", "")), "hub")
	t.onRouter("vde_switch", "--hub", "--tap", near, "--sock", hub)
	await(10*time.Millisecond, func() bool {
		_, err := os.Stat(hub + "/ctl")
		return err == nil
	})
	t.onRouter("wirefilter", "-v", hub+":tap://"+far, "-d", fmt.Sprint(delay.Milliseconds()))
	await(10*time.Millisecond, func() bool {
		return t.router.Do(func() error {
			_, noNear := net.InterfaceByName(near)
			_, noFar := net.InterfaceByName(far)
			return errors.Join(noNear, noFar)
		}) == nil
	})
}

// onRouter starts one of vde's programs, which run until their input ends.
func (t *trial) onRouter(args ...string) {
	c := exec.Command(args[0], args[1:]...)
	must.Get(c.StdinPipe())
	must.Do(t.router.Do(c.Start))
	go func() { fail("%s ended: %v", args[0], c.Wait()) }()
}

// distantAndFast is like [trial.distant], for bulk: wirefilter stops at 40 MB/s.
func (t *trial) distantAndFast(name string, delay time.Duration) *machine {
	return t.beyond(name, func(near, far string) {
		a, b := t.tunnel(near), t.tunnel(far)
		go carry(a, b, delay)
		go carry(b, a, delay)
	})
}

// tunnel makes a device that hands over a run of TCP segments as one packet, as veth does.
func (t *trial) tunnel(name string) (fd int) {
	must.Do(t.router.Do(func() (err error) {
		fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
		return err
	}))
	request := must.Get(unix.NewIfreq(name))
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	must.Do(unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	must.Do(unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, unix.TUN_F_CSUM|unix.TUN_F_TSO4))
	return fd
}

// carry passes each packet on after delay, in order.
func carry(from, to int, delay time.Duration) {
	type packet struct {
		bytes []byte
		due   time.Time
	}
	line := make(chan packet, queued)
	go func() {
		for p := range line {
			time.Sleep(time.Until(p.due))
			_, _ = unix.Write(to, p.bytes) // a device that is not up yet loses it
			pool.Put(p.bytes)
		}
	}()
	for {
		buffer := pool.Get(128 << 10)
		n, err := unix.Read(from, buffer)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		must.Do(err)
		line <- packet{buffer[:n], time.Now().Add(delay)}
	}
}
