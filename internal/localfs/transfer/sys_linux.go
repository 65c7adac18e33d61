package transfer

import "golang.org/x/sys/unix"

// searchOnly opens a directory that may be entered but not listed.
const searchOnly = unix.O_PATH

func moveExclusive(fromDir int, from string, toDir int, to string) error {
	return unix.Renameat2(fromDir, from, toDir, to, unix.RENAME_NOREPLACE)
}

func exchange(dir int, a, b string) error {
	return unix.Renameat2(dir, a, dir, b, unix.RENAME_EXCHANGE)
}

func syncDisk(fd int) error { return unix.Syncfs(fd) }

func syncFile(fd int) error { return unix.Fsync(fd) }
