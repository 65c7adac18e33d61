package transfer

import "golang.org/x/sys/unix"

const searchOnly = unix.O_RDONLY

func moveExclusive(fromDir int, from string, toDir int, to string) error {
	return unix.RenameatxNp(fromDir, from, toDir, to, unix.RENAME_EXCL)
}

func exchange(dir int, a, b string) error { return unix.RenameatxNp(dir, a, dir, b, unix.RENAME_SWAP) }

func chmodShut(dir int, name string, mode uint32) error {
	return unix.Fchmodat(dir, name, mode, unix.AT_SYMLINK_NOFOLLOW)
}

// syncFile empties the drive's cache too, which fsync does not do here. Network disks refuse that.
func syncFile(fd int) error {
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_FULLFSYNC, 0); err == nil {
		return nil
	}
	return unix.Fsync(fd)
}

func syncDisk(fd int) error {
	if err := unix.Sync(); err != nil {
		return err
	}
	if err := syncFile(fd); !unsupported(err) {
		return err
	}
	return nil
}
