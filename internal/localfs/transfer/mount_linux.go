package transfer

import "golang.org/x/sys/unix"

func mountID(dir int, name string) (id MountID, known bool) {
	if name == "." { // which needs no right to enter it
		name = ""
	}
	var st unix.Statx_t
	err := retry(func() error {
		return unix.Statx(dir, name, unix.AT_SYMLINK_NOFOLLOW|unix.AT_EMPTY_PATH, unix.STATX_MNT_ID, &st)
	})
	return MountID(st.Mnt_id), err == nil && st.Mask&unix.STATX_MNT_ID != 0
}
