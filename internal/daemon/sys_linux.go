package daemon

import (
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// atomicWrite is how much a pipe that polls as writable takes without blocking.
const atomicWrite = 4096

// socketPeer returns the user and the process at the other end of a socket.
func socketPeer(fd int) (uid, pid int, err error) {
	cred, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return -1, 0, err
	}
	return int(cred.Uid), int(cred.Pid), nil
}

// bootID tells this machine from others, whatever their names.
func bootID() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // then the host's name has to do
	return strings.TrimSpace(string(id))
}

// pidSpace names the namespace in which this process's ID holds.
func pidSpace() string {
	name, _ := os.Readlink("/proc/self/ns/pid") // without /proc, all count as one
	return name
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
