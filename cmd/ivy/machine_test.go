package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.org/ivy/objects"
)

// machine is a home with its own daemon, for tests that harm one or the other.
type machine struct {
	t    *testing.T
	home string
}

type outcome struct {
	stdout, stderr string
	code           int
}

// newMachines returns homes in dirs that share the first one's view, named a, b, c…
func newMachines(t *testing.T, dirs ...string) (machines []machine) {
	for i, dir := range dirs {
		name := string(rune('a' + i))
		m := newMachine(t, dir, name)
		machines = append(machines, m)
		if i == 0 {
			m.ivy("init", "--name", name)
		} else {
			m.ivy("init", "--no-view", "--name", name)
			m.ivy("join", strings.TrimSpace(machines[0].ivy("invite")))
		}
	}
	return machines
}

// newMachine returns a machine that has no home yet.
func newMachine(t *testing.T, dir, name string) machine {
	m := machine{t, filepath.Join(dir, name)}
	t.Cleanup(func() {
		m.ivy("daemon", "stop")
		m.neverCrashed()
		if log, _ := os.ReadFile(filepath.Join(m.home, "daemon.log")); t.Failed() {
			t.Logf("the log of %s ends:\n%s", name, log[max(0, len(log)-4000):])
		}
	})
	return m
}

func (m machine) neverCrashed() {
	if crash, _ := os.ReadFile(filepath.Join(m.home, "daemon.crash")); bytes.Contains(crash, []byte("goroutine ")) {
		m.t.Errorf("the daemon of %s crashed:\n%s", filepath.Base(m.home), crash)
	}
}

// shellEnv is for a script that runs ivy in m's home.
func (m machine) shellEnv() []string {
	return []string{"IVY_HOME=" + m.home, "IVY_LISTEN=/ip4/127.0.0.1/tcp/0", "PATH=" + binDir + ":" + os.Getenv("PATH"), "GORACE=" + os.Getenv("GORACE")}
}

func (m machine) try(args ...string) outcome { return m.tryWith(nil, args...) }

// tryWith adds variables, as K=V, to the command's environment.
func (m machine) tryWith(env []string, args ...string) outcome {
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, filepath.Join(binDir, "ivy"), args...)
	cmd.Env = []string{"IVY_HOME=" + m.home, "IVY_LISTEN=/ip4/127.0.0.1/tcp/0", "GORACE=" + os.Getenv("GORACE")}
	cmd.Env = append(cmd.Env, env...)
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	cmd.WaitDelay = time.Second
	if err := cmd.Run(); cmd.ProcessState == nil {
		stderr.WriteString(err.Error())
	}
	return outcome{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// exits runs a command that must end with code.
func (m machine) exits(code int, args ...string) outcome {
	m.t.Helper()
	o := m.try(args...)
	if o.code != code {
		m.t.Fatalf("%s: ivy %.200s: exit %d, want %d\n%.2000q\n%s", filepath.Base(m.home), strings.Join(args, " "), o.code, code, o.stdout, o.stderr)
	}
	return o
}

func (m machine) ivy(args ...string) string {
	m.t.Helper()
	return m.exits(0, args...).stdout
}

func (m machine) ok(err error) {
	m.t.Helper()
	if err != nil {
		m.t.Fatal(err)
	}
}

func (m machine) says(text, want string) {
	m.t.Helper()
	if !strings.Contains(text, want) {
		m.t.Fatalf("no %q in:\n%s", want, text)
	}
}

// pid starts the daemon if need be.
func (m machine) pid() int {
	m.t.Helper()
	o := m.try("daemon", "status", "--json")
	if o.code != 0 {
		m.ivy("daemon", "start")
		o = m.exits(0, "daemon", "status", "--json")
	}
	var status struct{ PID int }
	m.ok(json.Unmarshal([]byte(o.stdout), &status))
	if status.PID <= 1 {
		m.t.Fatalf("the daemon gives its process as %d", status.PID)
	}
	return status.PID
}

// freeze stalls the daemon, with its connections open, until thaw is called.
func (m machine) freeze() (thaw func()) {
	pid := m.pid()
	m.ok(syscall.Kill(pid, syscall.SIGSTOP))
	thaw = func() { _ = syscall.Kill(pid, syscall.SIGCONT) }
	m.t.Cleanup(thaw)
	return thaw
}

// bytesOf returns n bytes that follow from name and do not compress.
func bytesOf(name string, n int) []byte {
	var seed [32]byte
	copy(seed[:], name)
	b := make([]byte, n)
	_, _ = rand.NewChaCha8(seed).Read(b)
	return b
}

// local returns a local file with the bytes of path.
func (m machine) local(path string, n int) string {
	file := filepath.Join(m.t.TempDir(), "file")
	m.ok(os.WriteFile(file, bytesOf(path, n), 0o644))
	return file
}

func (m machine) put(path string, n int) {
	m.t.Helper()
	m.ivy("put", m.local(path, n), path)
}

func (m machine) reads(path string, n int) {
	m.t.Helper()
	if !bytes.Equal([]byte(m.ivy("cat", path)), bytesOf(path, n)) {
		m.t.Fatalf("%s has wrong bytes", path)
	}
}

func (m machine) segments() []string {
	files, err := filepath.Glob(filepath.Join(m.home, "store", "segments", "*"))
	m.ok(err)
	return files
}

// flip changes the byte of a file that lies this far through it, from 0 to 1.
func (m machine) flip(path string, through float64) {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	m.ok(err)
	defer f.Close()
	info, err := f.Stat()
	m.ok(err)
	b, at := []byte{0}, int64(through*float64(info.Size()))
	_, err = f.ReadAt(b, at)
	m.ok(err)
	_, err = f.WriteAt([]byte{^b[0]}, at)
	m.ok(err)
}

// forgetHeads makes the home lose the heads of a member's logs, and keep the records.
func (m machine) forgetHeads(member []byte) {
	m.ivy("daemon", "stop")
	store, err := objects.Open(filepath.Join(m.home, "store"), objects.Options{})
	m.ok(err)
	heads, err := store.Refs("head/")
	m.ok(err)
	for _, head := range heads {
		if strings.Contains(head.Name, string(member)) {
			m.ok(store.SetRefs(objects.Ref{Name: head.Name}))
		}
	}
	m.ok(store.Close())
}

// settled checks that machines which sync show one tree, with no conflict or fault.
func settled(machines ...machine) {
	machines[0].t.Helper()
	var roots []string
	for _, m := range machines {
		m.ivy("sync")
	}
	for _, m := range machines {
		var status struct {
			Root      string
			Conflicts int
		}
		m.ok(json.Unmarshal([]byte(m.ivy("status", "--json")), &status))
		roots = append(roots, status.Root)
		if status.Conflicts > 0 || status.Root != roots[0] {
			m.ok(fmt.Errorf("%d conflicts, and the roots %v", status.Conflicts, roots))
		}
		m.ivy("check")
	}
}
