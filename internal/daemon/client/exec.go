package client

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"example.org/ivy/internal/fault"
	"golang.org/x/sys/unix"
)

// killDelay is how long a cancelled program has between SIGTERM and SIGKILL.
const killDelay = 5 * time.Second

// Exec runs a program with this process's streams and signals, and returns its
// status as a shell would. The error is set only if it could not start.
func Exec(ctx context.Context, argv, extraEnv []string) (int, error) {
	if len(argv) == 0 {
		return 127, fault.Usage.Errorf("no program to run")
	}
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Stdin = os.Stdin
	cmd.Stdout = os.Stdout
	cmd.Stderr = os.Stderr
	cmd.Env = append(os.Environ(), extraEnv...)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = killDelay
	cmd.SysProcAttr = dieWithParent()
	// The parent, to the kernel, is the thread.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	signals := make(chan os.Signal, 8)
	for _, sig := range []os.Signal{syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGHUP} {
		if !signal.Ignored(sig) {
			signal.Notify(signals, sig)
		}
	}
	defer close(signals)
	defer signal.Stop(signals)

	if err := cmd.Start(); err != nil {
		status := 126
		if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
			status = 127
		}
		if cause := errors.Unwrap(err); cause != nil {
			err = cause
		}
		return status, fault.Usage.Errorf("cannot run %q: %w", argv[0], err)
	}
	go relay(signals, cmd.Process)
	if err := cmd.Wait(); cmd.ProcessState == nil {
		return 126, err
	}
	if status, ok := cmd.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return 128 + int(status.Signal()), nil
	}
	return cmd.ProcessState.ExitCode(), nil
}

// relay passes on the signals that the terminal has not sent to p already.
func relay(signals <-chan os.Signal, p *os.Process) {
	for sig := range signals {
		if typed := sig == syscall.SIGINT || sig == syscall.SIGQUIT; !typed || !inForeground() {
			_ = p.Signal(sig)
		}
	}
}

func inForeground() bool {
	tty, err := os.Open("/dev/tty")
	if err != nil {
		return false
	}
	defer tty.Close()
	group, err := unix.IoctlGetInt(int(tty.Fd()), unix.TIOCGPGRP)
	return err == nil && group == syscall.Getpgrp()
}
