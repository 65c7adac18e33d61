package mount

import (
	"os"

	"golang.org/x/sys/unix"
)

// moveMountBeneath is MOVE_MOUNT_BENEATH, of Linux 6.5.
const moveMountBeneath = 0x200

// canSwap reports whether this process may move mounts, which fusermount does for nobody.
func canSwap() bool {
	if os.Geteuid() != 0 {
		return false
	}
	probe, err := unix.OpenTree(unix.AT_FDCWD, "/dev/null", unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC)
	return err == nil && unix.Close(probe) == nil
}

// swap puts the mount at staged in the place of the dead one at dir. It goes in beneath
// that one, so the bare directory never shows. An older kernel shows it between two calls.
func swap(staged, dir string) error {
	fresh, err := unix.OpenTree(unix.AT_FDCWD, staged, unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC)
	if err != nil {
		return err
	}
	defer unix.Close(fresh)
	if err := unmount(staged, true); err != nil {
		return err
	}
	refused := unix.MoveMount(fresh, "", unix.AT_FDCWD, dir, unix.MOVE_MOUNT_F_EMPTY_PATH|moveMountBeneath)
	if err := unix.Unmount(dir, unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW); err != nil || refused == nil {
		return err
	}
	return unix.MoveMount(fresh, "", unix.AT_FDCWD, dir, unix.MOVE_MOUNT_F_EMPTY_PATH)
}
