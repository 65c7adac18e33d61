package daemon

import (
	"errors"

	"golang.org/x/sys/unix"
)

// atomicWrite is how much a pipe that polls as writable takes without blocking.
const atomicWrite = 512

func socketUser(fd int) (int, error) {
	cred, err := unix.GetsockoptXucred(fd, unix.SOL_LOCAL, unix.LOCAL_PEERCRED)
	if err != nil {
		return -1, err
	}
	return int(cred.Uid), nil
}

// reopenPipe fails: on macOS /dev/fd gives a duplicate, which shares its flags.
func reopenPipe(int) (int, error) { return -1, errors.ErrUnsupported }
