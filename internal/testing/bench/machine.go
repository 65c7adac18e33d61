//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/netlab"
	"golang.org/x/sys/unix"
)

// machine is a network namespace with a directory, behind the trial's router.
type machine struct {
	*netlab.Host
	namespace string
	thread    int
	env       []string // added to that of its commands
}

func (t *trial) unplugged(name string) *machine {
	m := &machine{Host: t.lab.Host(name)}
	must.Do(m.Do(func() (err error) {
		m.thread = unix.Gettid()
		m.namespace, err = os.Readlink("/proc/thread-self/ns/net")
		return err
	}))
	t.machines = append(t.machines, m)
	return m
}

func (t *trial) machine(name string) *machine {
	m := t.unplugged(name)
	m.Behind(t.router)
	return m
}

// roundTrip times refused connections, and fails unless the link has its delay.
func (m *machine) roundTrip(to *machine, want time.Duration) time.Duration {
	best := time.Hour
	for range 4 {
		begin := time.Now()
		if err := m.dial(to.Addr + ":9"); !errors.Is(err, syscall.ECONNREFUSED) {
			fail("no link from %s to %s: %v", m.Name, to.Name, err)
		}
		best = min(best, time.Since(begin))
	}
	if best < want*9/10 {
		fail("a round trip takes %v, not %v", best, want)
	}
	return best
}

func (m *machine) dial(addr string) error {
	return m.Do(func() error {
		c, err := net.DialTimeout("tcp", addr, 10*time.Second)
		if err == nil {
			err = c.Close()
		}
		return err
	})
}

func (m *machine) path(name string) string { return filepath.Join(m.Dir, name) }

func (m *machine) mkdir(name string) string {
	must.Do(os.MkdirAll(m.path(name), 0o755))
	return m.path(name)
}

func (m *machine) write(name, text string) string {
	must.Do(os.WriteFile(m.path(name), []byte(text), 0o644))
	return m.path(name)
}

// command sees none of the user's settings.
func (m *machine) command(args ...string) *exec.Cmd {
	c := exec.Command(args[0], args[1:]...)
	c.Dir, c.Env = m.Dir, []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + m.Dir, "TMPDIR=" + m.Dir, "IVY_HOME=" + m.path("home"),
		"GIT_CONFIG_NOSYSTEM=1", "RESTIC_REPOSITORY=" + m.path("restic"), "RESTIC_PASSWORD=bench",
		"IPFS_PATH=" + m.path("kubo"), "IPFS_TELEMETRY=off", "STHOMEDIR=" + m.path("syncthing"), "STNOUPGRADE=1",
	}
	c.Env = append(c.Env, m.env...)
	return c
}

// finish runs c, which must exit with code, and returns its output without the last line break.
func (m *machine) finish(c *exec.Cmd, code int) string {
	var stdout, stderr strings.Builder
	c.Stderr = &stderr
	if c.Stdout == nil {
		c.Stdout = &stdout
	}
	if t := time.Now(); os.Getenv("IVY_BENCH_TRACE") != "" {
		defer func() {
			fmt.Fprintf(os.Stderr, "%8d ms  %s: %.100s\n", time.Since(t).Milliseconds(), m.Name, strings.Join(c.Args, " "))
		}()
	}
	must.Do(m.Do(c.Start))
	if err := c.Wait(); c.ProcessState.ExitCode() != code {
		fail("%s: %s: %v: %.2000s", m.Name, strings.Join(c.Args, " "), err, stderr.String())
	}
	return strings.TrimSuffix(stdout.String(), "\n")
}

func (m *machine) run(args ...string) string { return m.finish(m.command(args...), 0) }

// serve starts a server, and waits for its port if one is given.
func (m *machine) serve(port int, args ...string) { m.launch(port, m.command(args...)) }

func (m *machine) launch(port int, c *exec.Cmd) {
	log := must.Get(os.CreateTemp(m.Dir, "log"))
	c.Stdout, c.Stderr = log, log
	must.Do(m.Do(c.Start))
	go func() {
		err := c.Wait()
		fail("%s: %s ended: %v: %.2000s", m.Name, c.Args[0], err, must.Get(os.ReadFile(log.Name())))
	}()
	await(20*time.Millisecond, func() bool { return port == 0 || m.dial(fmt.Sprint("127.0.0.1:", port)) == nil })
}

func (m *machine) ivy(args ...string) string { return m.run(append([]string{"ivy"}, args...)...) }

func ivyJSON[T any](m *machine, args ...string) (items []T) {
	for d := json.NewDecoder(strings.NewReader(m.ivy(append(args, "--json")...))); d.More(); {
		var item T
		must.Do(d.Decode(&item))
		items = append(items, item)
	}
	return items
}

// owns leaves the daemon running, with an empty view.
func (m *machine) owns() *machine {
	m.ivy("init", "--name", m.Name)
	return m
}

func (m *machine) joins(owner *machine, flags ...string) *machine {
	m.ivy(append([]string{"join", "--name", m.Name, "--timeout", "1m", owner.ivy("invite")}, flags...)...)
	return m
}

// storeSnapshot has Ivy store the snapshot that it would put off, as an invitation does.
func (m *machine) storeSnapshot() { m.ivy("invite") }

// wire returns the bytes that have crossed the links, headers included, each once.
func (t *trial) wire() (sent float64) {
	for _, m := range t.machines {
		for line := range strings.Lines(string(must.Get(os.ReadFile(fmt.Sprintf("/proc/self/task/%d/net/dev", m.thread))))) {
			if _, counters, ok := strings.Cut(line, "eth0:"); ok {
				sent += must.Get(strconv.ParseFloat(strings.Fields(counters)[8], 64))
			}
		}
	}
	return sent
}
