package hook

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"example.org/ivy/internal/worker"
)

const (
	shell = "/bin/sh"
	// guardScript leads the process group of a run, and kills it when its input ends. That
	// happens however the daemon dies.
	guardScript = `trap '' HUP INT TERM; read -r line; kill -s KILL 0`
	// startScript exists because Go cannot give a child a umask. It parses none of the command.
	startScript = `umask "$1" && shift && exec "$@"`

	lockPoll = 10 * time.Millisecond
	// outputWait is for the output of what the command left running.
	outputWait = 200 * time.Millisecond
)

// execute runs the command, and returns its status as a shell would.
func (h *hook) execute(ctx context.Context, events []byte, output io.Writer) (exit int, err error) {
	if _, err := os.Stat(h.spec.Dir); err != nil {
		return 0, fmt.Errorf("cannot enter its directory: %w", err)
	}
	program, err := h.spec.program()
	if err != nil {
		return 0, err
	}
	group, end, err := h.startGuard(ctx)
	if err != nil {
		return 0, err
	}
	defer end()
	input, err := h.input(events)
	if err != nil {
		return 0, err
	}
	defer input.Close()
	args := []string{"-c", startScript, "ivy", fmt.Sprintf("%04o", uint32(h.spec.Umask)), program}
	cmd := exec.CommandContext(ctx, shell, append(args, h.spec.Command[1:]...)...)
	cmd.Dir = h.spec.Dir
	cmd.Env = h.environment()
	cmd.Stdin = input
	cmd.Stdout = output
	cmd.Stderr = output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: group}
	cmd.Cancel = func() error {
		_ = syscall.Kill(-group, syscall.SIGKILL) // the command may have left the group
		return cmd.Process.Kill()
	}
	cmd.WaitDelay = outputWait
	err = cmd.Run()
	if cmd.ProcessState == nil {
		return 0, err
	}
	if status, ok := cmd.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return 128 + int(status.Signal()), nil
	}
	return cmd.ProcessState.ExitCode(), nil
}

// input is a file and no pipe, so that a crash never looks like the end of the events.
func (h *hook) input(events []byte) (*os.File, error) {
	name := filepath.Join(h.dir, inputFile)
	if err := os.WriteFile(name, events, 0o600); err != nil {
		return nil, err
	}
	defer os.Remove(name)
	return os.Open(name)
}

// startGuard makes the process group for a run. The guard holds the hook's lock until it
// has killed that group, so the next daemon's run waits for the end of this one.
func (h *hook) startGuard(ctx context.Context) (group int, end func(), err error) {
	lock, err := h.lock(ctx)
	if err != nil {
		return 0, nil, err
	}
	defer lock.Close()
	guard := exec.Command(shell, "-c", guardScript)
	guard.Dir = "/"
	guard.ExtraFiles = []*os.File{lock}
	guard.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if _, err := guard.StdinPipe(); err != nil { // Wait closes it
		return 0, nil, err
	}
	if err := guard.Start(); err != nil {
		return 0, nil, err
	}
	return guard.Process.Pid, func() {
		_ = syscall.Kill(-guard.Process.Pid, syscall.SIGKILL) // the group may have ended itself
		_ = guard.Wait()                                      // it only ever ends by a signal
	}, nil
}

func (h *hook) lock(ctx context.Context) (*os.File, error) {
	f, err := os.OpenFile(filepath.Join(h.dir, lockFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	for {
		err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if err == nil {
			return f, nil
		}
		if !errors.Is(err, syscall.EWOULDBLOCK) || !worker.Sleep(ctx, lockPoll) {
			return nil, errors.Join(err, f.Close())
		}
	}
}

// environment leaves out the options of whichever command happened to start the daemon.
func (h *hook) environment() []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "IVY_") && !strings.HasPrefix(entry, "IVY_LISTEN=")
	})
	return append(env,
		"PATH="+h.spec.Search,
		"PWD="+h.spec.Dir,
		"IVY_HOME="+h.set.home.Dir(),
		"IVY_VIEW="+h.saved().View.String(),
		"IVY_HOOK="+string(h.spec.Name),
		EnvRun+"="+h.id(),
	)
}
