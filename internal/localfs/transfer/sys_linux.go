package transfer

import (
	"strconv"

	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// searchOnly opens a directory that may be entered but not listed.
const searchOnly = unix.O_PATH

func moveExclusive(fromDir int, from string, toDir int, to string) error {
	return unix.Renameat2(fromDir, from, toDir, to, unix.RENAME_NOREPLACE)
}

func exchange(dir int, a, b string) error {
	return unix.Renameat2(dir, a, dir, b, unix.RENAME_EXCHANGE)
}

// chmodShut sets the mode of what may not be opened, and follows no symlink.
func chmodShut(dir int, name string, mode uint32) error {
	err := unix.Fchmodat(dir, name, mode, unix.AT_SYMLINK_NOFOLLOW)
	if !unsupported(err) {
		return err
	}
	fd, err := openat(dir, name, unix.O_PATH|unix.O_NOFOLLOW, 0) // before Linux 6.6
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	if info, err := fstat(fd); err != nil || info.Type == tree.Symlink {
		return unix.ELOOP
	}
	return unix.Chmod("/proc/self/fd/"+strconv.Itoa(fd), mode)
}

func syncDisk(fd int) error { return unix.Syncfs(fd) }

func syncFile(fd int) error { return unix.Fsync(fd) }
