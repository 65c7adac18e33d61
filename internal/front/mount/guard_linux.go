package mount

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// guardScript breaks the connection to the kernel when the daemon dies. Descriptor 3 is
// that connection's own abort file, which does nothing once the connection has gone.
// Its path would not do: the next mount gets the same number.
const guardScript = `trap 'echo 1 >&3; exit' USR1; echo; read -r _`

// guards is how many watch one mount. Each hears of the death of one thread, and the thread
// that dies last is the one that may be stuck, closing the daemon's files.
const guards = 2

// guard watches over a mount until ended is closed. A daemon that is killed while
// one of its commands uses the mount would wait for its own answer for ever, and
// keep the home locked. Only another process can end that wait.
//
// It returns once that process runs. Starting it later would flush the files that this
// process has open on the mount by then, as a child closes the descriptors it inherits.
func guard(dir string, ended <-chan struct{}) (err error) {
	m := topmost(dir)
	if m == nil {
		return nil
	}
	abort, err := openAbort(m.Major<<20 | m.Minor)
	if err != nil {
		return err
	}
	defer abort.Close()
	started := make(chan error, guards)
	for range guards {
		go runGuard(abort, started, ended)
	}
	for range guards {
		err = errors.Join(err, <-started)
	}
	return err
}

// openAbort opens the file that breaks a connection. Where fusectl is not mounted, root
// uses an instance that is attached nowhere.
func openAbort(connection int) (*os.File, error) {
	name := fmt.Sprintf("%d/abort", connection)
	abort, missing := os.OpenFile("/sys/fs/fuse/connections/"+name, os.O_WRONLY, 0)
	if missing == nil {
		return abort, nil
	}
	config, err := unix.Fsopen("fusectl", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return nil, missing
	}
	defer unix.Close(config)
	if err := unix.FsconfigCreate(config); err != nil {
		return nil, fmt.Errorf("mount fusectl: %w", err)
	}
	root, err := unix.Fsmount(config, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("mount fusectl: %w", err)
	}
	defer unix.Close(root)
	fd, err := unix.Openat(root, name, unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open %s in fusectl: %w", name, err)
	}
	return os.NewFile(uintptr(fd), name), nil
}

func runGuard(abort *os.File, started chan<- error, ended <-chan struct{}) {
	runtime.LockOSThread() // the signal comes when this thread dies
	defer runtime.UnlockOSThread()
	cmd := exec.Command("/bin/sh", "-c", guardScript, "ivy-guard")
	cmd.Dir = "/"
	cmd.Env = []string{}
	cmd.ExtraFiles = []*os.File{abort}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGUSR1, Setpgid: true}
	alive, inErr := cmd.StdinPipe()
	ready, outErr := cmd.StdoutPipe()
	err := errors.Join(inErr, outErr)
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		started <- err
		return
	}
	_, err = ready.Read(make([]byte, 1)) // until its trap is set, the signal would only kill it
	started <- err
	<-ended
	_ = alive.Close()
	_ = cmd.Wait() // its read fails
}
