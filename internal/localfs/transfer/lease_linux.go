package transfer

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// lease holds up whoever opens f for writing, until it is released or closed.
func lease(f *os.File) error {
	_, err := unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_RDLCK)
	if errors.Is(err, unix.EAGAIN) && !isRemote(f) {
		return ErrInUse
	}
	return err
}

// isRemote reports whether f is on a disk that refuses leases for its server's reasons too.
func isRemote(f *os.File) bool {
	var st unix.Statfs_t
	if unix.Fstatfs(int(f.Fd()), &st) != nil {
		return true
	}
	kind := uint32(st.Type)
	return kind == unix.NFS_SUPER_MAGIC || kind == unix.CIFS_SUPER_MAGIC || kind == unix.SMB2_SUPER_MAGIC
}

func release(f *os.File) {
	_, _ = unix.FcntlInt(f.Fd(), unix.F_SETLEASE, unix.F_UNLCK) // it may have none
}
