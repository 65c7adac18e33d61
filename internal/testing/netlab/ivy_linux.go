package netlab

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

func (h *Host) command(ctx context.Context, args ...string) *exec.Cmd {
	c := exec.CommandContext(ctx, filepath.Join(binDir, "ivy"), args...)
	c.Dir = h.Dir
	c.Env = []string{"IVY_HOME=" + filepath.Join(h.Dir, "home"), "IVY_LOG=" + os.Getenv("IVY_LOG"), "GORACE=" + os.Getenv("GORACE")}
	c.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return c
}

// Start starts the daemon, unless it runs.
func (h *Host) Start() {
	h.t.Helper()
	if h.daemon != nil {
		return
	}
	h.daemon = h.command(context.Background(), "daemon", "run")
	h.check(h.Do(h.daemon.Start))
	for deadline := time.Now().Add(time.Minute); h.Try("daemon", "status").Code != 0; time.Sleep(30 * time.Millisecond) {
		if time.Now().After(deadline) {
			h.t.Fatalf("the daemon of %s did not start", h.Name)
		}
	}
}

// Kill ends the daemon without warning. The next command starts another.
func (h *Host) Kill() {
	if h.daemon != nil && h.daemon.Process != nil {
		_ = h.daemon.Process.Kill() // it may have ended by itself
		_ = h.daemon.Wait()
	}
	h.daemon = nil
}

// Result is what a command did.
type Result struct {
	Out, Err string
	Code     int
}

// Try runs ivy on the host.
func (h *Host) Try(args ...string) Result {
	h.t.Helper()
	h.Start()
	return h.TryBare(args...)
}

// TryBare is [Host.Try] that starts no daemon first.
func (h *Host) TryBare(args ...string) Result {
	h.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	defer cancel()
	var stdout, stderr strings.Builder
	c := h.command(ctx, args...)
	c.Stdout, c.Stderr = &stdout, &stderr
	h.check(h.Do(c.Start))
	if err := c.Wait(); !errors.As(err, new(*exec.ExitError)) {
		h.check(err)
	}
	return Result{stdout.String(), stderr.String(), c.ProcessState.ExitCode()}
}

// Ivy runs a command that must succeed, and returns its output without the last
// line break.
func (h *Host) Ivy(args ...string) string {
	h.t.Helper()
	r := h.Try(args...)
	if r.Code != 0 {
		h.t.Fatalf("%s: ivy %s: exit %d: %s", h.Name, strings.Join(args, " "), r.Code, r.Err)
	}
	return strings.TrimSuffix(r.Out, "\n")
}

// JSON runs a command with --json, and returns its objects.
func JSON[T any](h *Host, args ...string) (items []T) {
	h.t.Helper()
	for d := json.NewDecoder(strings.NewReader(h.Ivy(append(args, "--json")...))); d.More(); {
		var item T
		h.check(d.Decode(&item))
		items = append(items, item)
	}
	return items
}

// Put stores data at a path of the current view.
func (h *Host) Put(path string, data []byte, flags ...string) {
	h.t.Helper()
	local := filepath.Join(h.Dir, "input")
	h.check(os.WriteFile(local, data, 0o600))
	h.Ivy(append([]string{"put", local, path}, flags...)...)
}

// Reads reports whether the host finds data at a path.
func (h *Host) Reads(path string, data []byte) bool {
	h.t.Helper()
	r := h.Try("cat", path)
	return r.Code == 0 && r.Out == string(data)
}
