package transfer

import "golang.org/x/sys/unix"

const searchOnly = unix.O_RDONLY

func moveExclusive(fromDir int, from string, toDir int, to string) error {
	return unix.RenameatxNp(fromDir, from, toDir, to, unix.RENAME_EXCL)
}

func exchange(dir int, a, b string) error { return unix.RenameatxNp(dir, a, dir, b, unix.RENAME_SWAP) }

func syncDisk(int) error { return unix.Sync() }
