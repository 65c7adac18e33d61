package daemon

import (
	"strconv"

	"golang.org/x/sys/unix"
)

// atomicWrite is how much a pipe that polls as writable takes without blocking.
const atomicWrite = 4096

func socketUser(fd int) (int, error) {
	cred, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return -1, err
	}
	return int(cred.Uid), nil
}

// reopenPipe opens the pipe behind fd again, not blocking. Setting O_NONBLOCK
// on fd itself would set it for the shell and all else that shares the pipe.
func reopenPipe(fd int) (int, error) {
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	if err != nil {
		return -1, err
	}
	return unix.Open("/proc/self/fd/"+strconv.Itoa(fd), flags&unix.O_ACCMODE|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
}
