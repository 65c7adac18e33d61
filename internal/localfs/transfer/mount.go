package transfer

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// MountID tells apart what is mounted now. It means nothing after an unmount. Where the
// system has no such number it is the device's, which a bind mount shares with its source.
type MountID uint64

// DiskID describes the root of a mount. Some disks get another each time that they are
// mounted, and some share theirs with others.
type DiskID string

// MountOf returns the mount that shows a name in d, or with "." d itself.
func (d Dir) MountOf(name string) (MountID, error) {
	if id, known := mountID(d.fd, name); known {
		return id, nil
	}
	info, err := d.Stat(name)
	return MountID(info.ID.Device), err
}

// DiskID describes d as the root of a mount.
func (d Dir) DiskID() (DiskID, error) {
	var st unix.Statfs_t
	if err := retry(func() error { return unix.Fstatfs(d.fd, &st) }); err != nil {
		return "", d.failure("stat", ".", err)
	}
	info, err := d.Stat(".")
	return DiskID(fmt.Sprint(st.Type, st.Fsid.Val, info.ID.Inode)), err
}
