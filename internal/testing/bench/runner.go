//go:build linux

package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// runner starts trials, each as a process of its own.
type runner struct {
	options
	work string

	mu       sync.Mutex // guards failures, and the result that trials add to
	failures int
}

func newRunner(o options) (r *runner, err error) {
	r = &runner{options: o}
	o.dir, err = filepath.Abs(o.dir)
	if err == nil {
		r.work, err = os.MkdirTemp(o.dir, "ivy-bench")
	}
	return r, err
}

// missing returns the first program that is not on PATH.
func missing(programs ...string) string {
	for _, p := range programs {
		if _, err := exec.LookPath(p); err != nil {
			return p
		}
	}
	return ""
}

// row lets the sides take turns, so that a drift in the machine's speed hits all.
func (r *runner) row(ctx context.Context, row row) *result {
	begin := time.Now()
	res := &result{Date: begin.UTC().Format(time.DateOnly), Scale: r.scale, Machine: r.machine(), Sides: map[string]*outcome{}}
	var left []side
	for _, s := range row.sides {
		if len(r.tools) > 0 && !slices.Contains(r.tools, s.tool()) {
			continue
		}
		res.Sides[s.name] = &outcome{Figures: figures{}}
		if name := missing(slices.Concat(programs[s.tool()].needs, row.needs)...); name != "" {
			res.Sides[s.name].Problem = "missing " + name
			continue
		}
		res.Sides[s.name].Version = version(ctx, s.tool())
		left = append(left, s)
	}
	for range r.count {
		r.round(ctx, row, left, res)
		left = slices.DeleteFunc(left, func(s side) bool {
			return row.once || res.Sides[s.name].Slow || res.Sides[s.name].Problem != ""
		})
	}
	fmt.Fprintf(os.Stderr, "%s took %v\n", row.name, time.Since(begin).Round(time.Second))
	return res
}

// round runs one trial of each side, one after another. Those that mostly wait for the
// network go first, all at once.
func (r *runner) round(ctx context.Context, row row, sides []side, res *result) {
	var waiting sync.WaitGroup
	for _, s := range sides {
		if s.waits {
			waiting.Go(func() { r.trial(ctx, row, s, res.Sides[s.name]) })
		}
	}
	waiting.Wait() // their delay lines would take the processor from the others
	for _, s := range sides {
		if !s.waits {
			r.trial(ctx, row, s, res.Sides[s.name])
		}
	}
}

func (r *runner) trial(ctx context.Context, row row, s side, o *outcome) {
	if ctx.Err() != nil {
		return
	}
	begin := time.Now()
	got, err := r.spawn(ctx, row, s)
	took := time.Since(begin)
	r.mu.Lock()
	defer r.mu.Unlock()
	if s.limit > 0 && errors.Is(err, context.DeadlineExceeded) {
		o.Figures, o.Problem = nil, "stopped after "+seconds.format(s.limit.Seconds())
		fmt.Fprintf(os.Stderr, "%s, %s: %s\n", row.name, s.name, o.Problem)
		return
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s, %s: failed: %v\n", row.name, s.name, err)
		o.Figures, o.Problem = nil, "failed"
		r.failures++
		return
	}
	fmt.Fprintf(os.Stderr, "%s, %s: %v\n", row.name, s.name, took.Round(100*time.Millisecond))
	for name, samples := range got {
		o.Figures[name] = append(o.Figures[name], samples...)
	}
	o.Slow = s.tool() != "ivy" && took > r.slow
}

func (r *runner) spawn(ctx context.Context, row row, s side) (got figures, err error) {
	dir, err := os.MkdirTemp(r.work, "")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	spec, err := json.Marshal(trialSpec{Row: row.name, Side: s.name, Inputs: r.work, Scale: r.scale})
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(s.limit, r.timeout))
	defer cancel()
	c := exec.CommandContext(ctx, "/proc/self/exe")
	c.Env = append(os.Environ(), trialVariable+"="+string(spec), "TMPDIR="+dir)
	c.Stderr = os.Stderr
	// The kernel ends every process of a PID namespace with its first.
	c.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWPID, Pdeathsig: syscall.SIGKILL}
	out, err := c.Output()
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if err != nil {
		return nil, err
	}
	return got, json.Unmarshal(out, &got)
}

// programs says what each tool needs on PATH, and how it tells its version.
var programs = map[string]struct{ needs, version []string }{
	"ivy":       {[]string{"ivy"}, []string{"git", "describe", "--always"}},
	"git":       {[]string{"git"}, []string{"git", "version"}},
	"restic":    {[]string{"restic"}, []string{"restic", "version"}},
	"rclone":    {[]string{"rclone"}, []string{"rclone", "version"}},
	"rsync":     {[]string{"rsync"}, []string{"rsync", "--version"}},
	"syncthing": {[]string{"syncthing"}, []string{"syncthing", "--version"}},
	"kubo":      {[]string{"ipfs"}, []string{"ipfs", "version"}},
	"sshfs":     {[]string{"sshfs", "sshd", "ssh", "ssh-keygen"}, []string{"sshfs", "--version"}},
	"cp":        {[]string{"cp", "sync"}, []string{"cp", "--version"}},
}

func version(ctx context.Context, tool string) string {
	args := programs[tool].version
	if args == nil {
		return ""
	}
	c := exec.CommandContext(ctx, args[0], args[1:]...)
	c.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET}
	out, _ := c.Output() // an unknown version is left out
	if tool == "ivy" {
		return strings.TrimSpace(string(out))
	}
	if _, own, ok := bytes.Cut(out, []byte("SSHFS")); ok {
		out = own // those of its libraries come first
	}
	return regexp.MustCompile(`\d+(\.\d+)+`).FindString(string(out))
}

func (r *runner) machine() string {
	model := runtime.GOARCH
	info, _ := os.ReadFile("/proc/cpuinfo") // the architecture will do
	if m := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); m != nil {
		model = string(m[1])
	}
	var memory unix.Sysinfo_t
	var system unix.Utsname
	_, _ = unix.Sysinfo(&memory), unix.Uname(&system) // neither fails with a valid pointer
	disk, _ := exec.Command("findmnt", "-no", "FSTYPE", "-T", r.work).Output()
	return fmt.Sprintf("%d cores of %s, %d GiB, %s, Linux %s, %s", runtime.NumCPU(), model, uint64(memory.Totalram)*uint64(memory.Unit)>>30, //nolint:unconvert // it is narrower on 32 bits
		strings.TrimSpace(string(disk)), unix.ByteSliceToString(system.Release[:]), runtime.Version())
}
