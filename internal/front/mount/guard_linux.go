package mount

import (
	"fmt"
	"os/exec"
	"runtime"
	"syscall"
)

// guardScript breaks the connection to the kernel if, a second after the daemon
// was killed, its descriptors are still open. Where fusectl is missing, root mounts
// it in private: umount -f may take the mount away, and the next daemon would not
// bring that back.
const guardScript = `trap '{ sleep 1; echo 1 >"$1" ||
unshare -m sh -c "mount -t fusectl none ${1%/*/*} && echo 1 >$1" || umount -f -- "$2"; } & timer=$!' USR1
read -r _; read -r _; kill "$timer"`

// guard watches over a mount until ended is closed. A daemon that is killed while
// one of its commands uses the mount would wait for its own answer for ever, and
// keep the home locked. Only another process can end that wait.
//
// It returns once that process runs. Starting it later would flush the files that this
// process has open on the mount by then, as a child closes the descriptors it inherits.
func guard(dir string, ended <-chan struct{}) error {
	m := topmost(dir)
	if m == nil {
		return nil
	}
	abort := fmt.Sprintf("/sys/fs/fuse/connections/%d/abort", m.Major<<20|m.Minor)
	started := make(chan error, 1)
	go runGuard(dir, abort, started, ended)
	return <-started
}

func runGuard(dir, abort string, started chan<- error, ended <-chan struct{}) {
	runtime.LockOSThread() // the signal comes when this thread dies
	defer runtime.UnlockOSThread()
	cmd := exec.Command("/bin/sh", "-c", guardScript, "ivy-guard", abort, dir)
	cmd.Dir, cmd.Env = "/", []string{"PATH=/usr/bin:/bin"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGUSR1, Setpgid: true}
	alive, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	started <- err
	if err != nil {
		return
	}
	<-ended
	_ = alive.Close()
	_ = cmd.Wait() // it had no timer to kill
}
