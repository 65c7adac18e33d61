package daemon

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
)

// hang is how long a test waits before it calls something stuck.
const hang = time.Minute

// builds holds two builds of testdata/helper, named old and new.
var builds string

func TestMain(m *testing.M) {
	var err error
	builds, err = os.MkdirTemp("", "ivy-builds-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(builds)
	for _, name := range []string{"old", "new"} {
		out, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -X main.build="+name,
			"-o", filepath.Join(builds, name), "./testdata/helper").CombinedOutput()
		if err != nil {
			panic(fmt.Sprintf("%v\n%s", err, out))
		}
	}
	m.Run()
}

// world is a home, and a working directory that has ivy in it and is on PATH.
type world struct {
	*testing.T
	dir, home string
	env       []string
}

func newWorld(t *testing.T) *world {
	t.Parallel()
	dir, err := filepath.EvalSymlinks(t.TempDir())
	must.Succeed(t, err)
	w := &world{T: t, dir: dir, home: filepath.Join(dir, "home")}
	w.install("old")
	t.Cleanup(func() { must.Succeed(t, Stop(w.home, hang)) })
	return w
}

// install replaces ivy as a package manager would.
func (w *world) install(build string) {
	temporary := filepath.Join(w.dir, "ivy.new")
	must.Succeed(w, exec.Command("cp", filepath.Join(builds, build), temporary).Run())
	must.Succeed(w, os.Rename(temporary, filepath.Join(w.dir, "ivy")))
}

// job is a shell script and what it has written.
type job struct {
	*exec.Cmd
	w           *world
	out, errors bytes.Buffer
	ctx         context.Context
}

func (w *world) job(script string) *job {
	ctx, cancel := context.WithTimeout(w.Context(), hang)
	w.Cleanup(cancel)
	j := &job{Cmd: exec.CommandContext(ctx, "bash", "-c", script), w: w, ctx: ctx}
	j.Dir = w.dir
	j.Stdout = &j.out
	j.Stderr = &j.errors
	j.WaitDelay = hang
	j.Env = append(os.Environ(), "IVY_HOME="+w.home, "PATH="+w.dir+":"+builds+":"+os.Getenv("PATH"))
	j.Env = append(j.Env, w.env...)
	return j
}

func (j *job) start() *job {
	j.w.Helper()
	must.Succeed(j.w, j.Start())
	return j
}

// ends waits for j, and checks its exit code and that stderr has each of says.
func (j *job) ends(code int, says ...string) string {
	j.w.Helper()
	err := j.Wait()
	if j.ctx.Err() != nil || j.ProcessState.ExitCode() != code {
		j.w.Fatalf("%s: %v, want exit %d\n%s", j.Args[2], err, code, &j.errors)
	}
	if len(says) == 0 && j.errors.Len() > 0 {
		j.w.Errorf("%s: unexpected stderr: %s", j.Args[2], &j.errors)
	}
	for _, text := range says {
		if !strings.Contains(j.errors.String(), text) {
			j.w.Errorf("%s: stderr lacks %q: %s", j.Args[2], text, &j.errors)
		}
	}
	return strings.TrimSpace(j.out.String())
}

func (w *world) run(script string) string {
	w.Helper()
	return w.job(script).start().ends(0)
}

func (w *world) prints(script, want string) {
	w.Helper()
	if got := w.run(script); got != want {
		w.Errorf("%s printed %q, want %q", script, got, want)
	}
}

func (w *world) pid() int {
	w.Helper()
	pid, err := strconv.Atoi(w.run("ivy pid"))
	must.Succeed(w, err)
	return pid
}

func (w *world) read(name string) string {
	b, _ := os.ReadFile(filepath.Join(w.home, name))
	return string(b)
}

func (w *world) count(event string) (n int) {
	for line := range strings.Lines(w.read("events")) {
		if line == event+"\n" {
			n++
		}
	}
	return n
}

func (w *world) eventually(what string, holds func() bool) {
	w.Helper()
	for deadline := time.Now().Add(hang); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			w.Fatalf("never: %s\nevents:\n%s", what, w.read("events"))
		}
	}
}

func (w *world) await(event string) {
	w.Helper()
	w.eventually(event, func() bool { return w.count(event) > 0 })
}

func (w *world) awaitExit() {
	w.Helper()
	w.eventually("the daemon exits", func() bool { return !Running(w.home) })
}

func (w *world) pipe() (r, wr *os.File) {
	r, wr, err := os.Pipe()
	must.Succeed(w, err)
	w.Cleanup(func() { r.Close(); wr.Close() })
	return r, wr
}

// blocked starts a command that copies its input until the pipe is closed.
func (w *world) blocked() (*job, *os.File) {
	w.Helper()
	r, input := w.pipe()
	j := w.job("exec ivy copy")
	j.Stdin = r
	j.start()
	w.await("copying")
	return j, input
}
