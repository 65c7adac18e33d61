package rig

import (
	"fmt"
	"io"
	"os/exec"
	"syscall"
)

// janitorScript waits for a line, or for the end of its input, and then stops the daemons
// and mounts of the lab in $1. With no line the test process has died. The script then
// lets the commands that were running end first, and removes the lab too unless $2 is true.
const janitorScript = `
read -r orderly || sleep 2
for frozen in "$1"/*/frozen; do
	[ -f "$frozen" ] && kill -CONT "$(cat "$frozen")"
done
for machine in "$1"/*; do
	[ -d "$machine/home" ] || continue
	(
		export IVY_HOME="$machine/home"
		if ! "$machine/ivy" daemon stop --timeout 30s; then
			kill -KILL "$(sed -n 's/.*"msg":"starting","pid":\([0-9]*\).*/\1/p' "$IVY_HOME/daemon.log" | tail -n 1)"
		fi
		# A daemon that was killed has left its mount.
		fusermount3 -uz "$machine/mount" || umount -f "$machine/mount"
	) &
done
wait
[ -n "$orderly" ] || [ "$2" = true ] || rm -rf "$1"
`

// janitor is a process that cleans up after a lab. Daemons detach themselves, so only
// another process can stop them after Ctrl-C, a panic or the test's timeout.
type janitor struct {
	process *exec.Cmd
	input   io.WriteCloser
}

func startJanitor(dir string, keep bool) (*janitor, error) {
	process := exec.Command("/bin/sh", "-c", janitorScript, "ivy-janitor", dir, fmt.Sprint(keep))
	process.Dir = "/"
	process.Env = baseEnv()
	// In a process group of its own, it outlives Ctrl-C.
	process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	input, err := process.StdinPipe()
	if err != nil {
		return nil, err
	}
	return &janitor{process, input}, process.Start()
}

// finish returns once the daemons and mounts are gone.
func (j *janitor) finish() error {
	if _, err := io.WriteString(j.input, "orderly\n"); err != nil {
		return err
	}
	return j.process.Wait()
}
