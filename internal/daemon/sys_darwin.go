package daemon

import (
	"errors"

	"golang.org/x/sys/unix"
)

// atomicWrite is how much a pipe that polls as writable takes without blocking.
const atomicWrite = 512

// socketPeer returns the user at the other end of a socket. Nothing on macOS needs the process.
func socketPeer(fd int) (uid, pid int, err error) {
	cred, err := unix.GetsockoptXucred(fd, unix.SOL_LOCAL, unix.LOCAL_PEERCRED)
	if err != nil {
		return -1, 0, err
	}
	return int(cred.Uid), 0, nil
}

// reopenPipe fails: on macOS /dev/fd gives a duplicate, which shares its flags.
func reopenPipe(int) (int, error) { return -1, errors.ErrUnsupported }
