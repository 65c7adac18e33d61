package netlab

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

var binDir string

// The main thread stands for the process in /proc, so no host may get it.
func init() { runtime.LockOSThread() }

// Main is a TestMain. It builds ivy, unless IVY_TEST_BIN names a directory with it.
func Main(m *testing.M) int {
	binDir = os.Getenv("IVY_TEST_BIN")
	if binDir != "" || missing() != nil {
		return m.Run()
	}
	var out []byte
	dir, err := os.MkdirTemp("", "ivy-bin")
	binDir = dir
	if err == nil {
		defer os.RemoveAll(dir)
		out, err = exec.Command("go", "build", "-ldflags=-w", "-o", dir+"/", "example.org/ivy/cmd/ivy").CombinedOutput()
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "build ivy: %v\n%s", err, out)
		return 1
	}
	return m.Run()
}

// Size returns whole if IVY_CLUSTER is set, and else small.
func Size(small, whole int) int {
	if os.Getenv("IVY_CLUSTER") != "" {
		return whole
	}
	return small
}

var missing = sync.OnceValue(func() error {
	_, noIP := exec.LookPath("ip")
	_, noNft := exec.LookPath("nft")
	result := make(chan error)
	go func() { result <- isolate() }()
	return cmp.Or(<-result, noIP, noNft)
})

// isolate moves the goroutine to a thread in a new namespace. Both end with it.
func isolate() error {
	runtime.LockOSThread()
	return unix.Unshare(unix.CLONE_NEWNET)
}

// Lab is a set of hosts.
type Lab struct{ t testing.TB }

// New skips the test where namespaces cannot be made, but fails it under CI.
func New(t testing.TB) *Lab {
	if err := missing(); err != nil && os.Getenv("CI") != "" {
		t.Fatalf("CI lacks root, ip or nft: %v", err)
	} else if err != nil {
		t.Skipf("network namespaces need root, ip and nft: %v", err)
	}
	return &Lab{t}
}

// Host is a network namespace with a home. Its daemon starts with its first command.
type Host struct {
	Name string
	Dir  string // its working directory, which holds its home
	Addr string // the IP address that it was given last

	t      testing.TB
	work   chan func() // run on the thread that is in the namespace
	thread int
	links  int
	daemon *exec.Cmd
}

// Host adds a machine that has only loopback.
func (l *Lab) Host(name string) *Host {
	dir, err := os.MkdirTemp("", "ivy-lab")
	h := &Host{Name: name, Dir: dir, t: l.t, work: make(chan func())}
	h.check(err)
	ready := make(chan error)
	go func() {
		err := isolate()
		h.thread = unix.Gettid()
		ready <- err
		for f := range h.work {
			f()
		}
	}()
	l.t.Cleanup(func() {
		h.Kill()
		close(h.work)
		if log, _ := os.ReadFile(dir + "/home/daemon.log"); l.t.Failed() && len(log) > 0 {
			l.t.Logf("the log of %s ends:\n%s", name, log[max(len(log)-1500, 0):])
		}
		h.check(os.RemoveAll(dir))
	})
	h.check(<-ready)
	h.IP("link set lo up")
	return h
}

func (h *Host) check(err error) {
	h.t.Helper()
	if err != nil {
		h.t.Fatalf("%s: %v", h.Name, err)
	}
}

// Do runs f in the namespace. The sockets and processes that it makes stay there.
func (h *Host) Do(f func() error) error {
	result := make(chan error)
	h.work <- func() { result <- f() }
	return <-result
}

func (h *Host) tool(input string, args ...string) string {
	h.t.Helper()
	var out strings.Builder
	c := exec.Command(args[0], args[1:]...)
	c.Stdin = strings.NewReader(input)
	c.Stdout = &out
	c.Stderr = &out
	if err := h.Do(c.Run); err != nil {
		h.t.Fatalf("%s: %s: %v: %s\n%s", h.Name, args[0], err, out.String(), input)
	}
	return out.String()
}

// IP runs commands of ip, one a line.
func (h *Host) IP(format string, args ...any) {
	h.t.Helper()
	h.tool(fmt.Sprintf(format, args...)+"\n", "ip", "-batch", "-")
}

// Nft runs a script of nft, and returns what it prints.
func (h *Host) Nft(format string, args ...any) string {
	h.t.Helper()
	return h.tool(fmt.Sprintf(format, args...)+"\n", "nft", "-f", "-")
}

// Switch adds an Ethernet switch.
func (l *Lab) Switch() *Host {
	s := l.Host("switch")
	s.IP("link add ports type bridge mcast_snooping 0\nlink set ports up")
	return s
}

// cable returns the names of its ends. A host's are eth0, eth1 and so on.
func (h *Host) cable(to *Host, cidr string) (here, there string) {
	here = fmt.Sprint("eth", h.links)
	there = fmt.Sprint("eth", to.links)
	h.links, to.links = h.links+1, to.links+1
	h.IP("link add %s type veth peer name %s netns %d\naddr add %s dev %[1]s\nlink set %[1]s up", here, there, to.thread, cidr)
	h.Addr, _, _ = strings.Cut(cidr, "/")
	return here, there
}

// Plug connects h to a switch, with an address such as 198.51.100.2/24.
func (h *Host) Plug(sw *Host, cidr string) *Host {
	_, port := h.cable(sw, cidr)
	sw.IP("link set %s master ports up", port)
	return h
}

// Router adds a host that forwards.
func (l *Lab) Router() *Host {
	r := l.Host("router")
	r.check(r.Do(func() error { return os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0) }))
	return r
}

// Behind gives h a private subnet of its own on a router, and its default route.
// Crowds need that: the kernel has one small ARP table for all namespaces.
func (h *Host) Behind(router *Host) *Host {
	subnet := fmt.Sprintf("10.%d.%d.", 1+router.thread%250, router.links)
	_, port := h.cable(router, subnet+"2/24")
	router.IP("addr add %s1/24 dev %s\nlink set %[2]s up", subnet, port)
	h.IP("route add default via %s1", subnet)
	return h
}

// NAT adds a home router, which masquerades on a switch and lets nothing in
// unasked. A symmetric one picks a new port for each destination, so that no hole
// can be punched. Ports are forwarded by rules in the chain `ip nat in`.
func (l *Lab) NAT(sw *Host, cidr string, symmetric bool) *Host {
	r, flags := l.Router().Plug(sw, cidr), ""
	if symmetric {
		flags = "fully-random"
	}
	r.Nft(`table ip nat {
		chain in { type nat hook prerouting priority -100; }
		chain out { type nat hook postrouting priority 100; oifname eth0 masquerade %s; }
		chain local { type filter hook input priority 0; iifname eth0 ct state new drop; }
		chain through { type filter hook forward priority 0; iifname eth0 ct state new ct status & dnat == 0 drop; }
	}`, flags)
	return r
}

// Only has h lose all packets but those from and to the given hosts, until
// [Host.Heal]. No connection is reset.
func (h *Host) Only(others ...*Host) {
	addrs := "127.0.0.1"
	for _, other := range others {
		addrs += ", " + other.Addr
	}
	h.Nft(`table inet cut {
		chain in { type filter hook input priority 0; policy drop; ip saddr { %s } accept; }
		chain out { type filter hook postrouting priority 0; policy drop; ip daddr { %[1]s } accept; }
	}`, addrs)
}

// Heal undoes [Host.Only].
func (h *Host) Heal() { h.Nft("delete table inet cut") }

// Eventually waits until done says so.
func (l *Lab) Eventually(what string, done func() bool) {
	l.t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(200 * time.Millisecond) {
		if time.Now().After(deadline) {
			l.t.Fatalf("never happened: %s", what)
		}
	}
}
