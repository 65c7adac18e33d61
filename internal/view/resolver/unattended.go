package resolver

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"syscall"
	"time"
)

// commandLimit keeps a command that waits for input from holding up the others.
const commandLimit = time.Minute

// RunUnattended is a [Runner] with no terminal. It kills all that a command started if
// that takes too long.
func RunUnattended(ctx context.Context, argv []string) (int, error) {
	limited, cancel := context.WithTimeout(ctx, commandLimit)
	defer cancel()
	// The daemon's own umask is 0.
	cmd := exec.CommandContext(limited, "/bin/sh", append([]string{"-c", `umask 077 && exec "$@"`, "ivy"}, argv...)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	err := cmd.Run()
	exit, exited := errors.AsType[*exec.ExitError](err)
	switch {
	case ctx.Err() != nil:
		return 0, ctx.Err()
	case err != nil && limited.Err() != nil:
		return 0, Declined(fmt.Sprintf("the resolver took longer than %v", commandLimit))
	case exited:
		return exit.ExitCode(), nil
	}
	return 0, err
}
