package daemon

import (
	"errors"
	"os"
	"syscall"

	"example.org/ivy/internal/fault"
	"golang.org/x/sys/unix"
)

// checkDisk refuses a home on a disk that cannot map files for writing, as the index does.
func checkDisk(home string) error {
	f, err := os.CreateTemp(home, ".probe-*")
	if err != nil {
		return nil // a full disk must not keep anyone from reading
	}
	defer os.Remove(f.Name())
	defer f.Close()
	mapped, err := unix.Mmap(int(f.Fd()), 0, os.Getpagesize(), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err == nil {
		return unix.Munmap(mapped)
	}
	if errors.Is(err, syscall.ENOMEM) {
		return nil // no fault of the disk's
	}
	return unfitDisk(home, "cannot map files into memory", err)
}

// lacksSockets reports whether err is what a disk with no Unix sockets, such as exFAT, gives
// for making one.
func lacksSockets(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return errno == syscall.EPERM || errno == syscall.ENOSYS || errno == syscall.EOPNOTSUPP || errno == syscall.EIO || errno == syscall.EINVAL
}

func unfitDisk(home, lack string, err error) error {
	return fault.Failure.Errorf("cannot use the home %s: its disk %s (%w)", home, lack, err).
		WithHint("set IVY_HOME to a directory on a local disk such as ext4, XFS, Btrfs or APFS; a folder can be on this one")
}
