package disk

import (
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"os"
	"strings"
	"sync"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// The types for which package unix has no name.
const (
	ntfsMagic    = 0x5346544e
	ntfs3Magic   = 0x7366746e
	hfsPlusMagic = 0x482b
	vboxMagic    = 0x786f4256
)

var nativeTraits Traits

// kindOf names the doubtful types, since making a directory in /sys and its like is no mere trial.
func kindOf(fs *unix.Statfs_t) kind {
	switch uint32(fs.Type) {
	case unix.MSDOS_SUPER_MAGIC, unix.EXFAT_SUPER_MAGIC:
		return fat
	case ntfsMagic, ntfs3Magic, vboxMagic, unix.CIFS_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC, unix.UDF_SUPER_MAGIC:
		return foreign
	case unix.FUSE_SUPER_MAGIC, unix.V9FS_MAGIC, unix.ECRYPTFS_SUPER_MAGIC, hfsPlusMagic:
		return other
	}
	return native
}

func maxName(fs *unix.Statfs_t) int { return int(fs.Namelen) }

// identify looks behind FUSE.
func identify(device Device, fs *unix.Statfs_t) (k kind, view string) {
	major, minor := int(unix.Major(uint64(device))), int(unix.Minor(uint64(device)))
	mounts, _ := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) { return m.Major != major || m.Minor != minor, false })
	for _, m := range mounts {
		switch {
		case m.FSType == "fuse.ivy":
			return other, strings.TrimPrefix(m.Source, ivySource)
		case m.FSType == "fuseblk", m.FSType == "fuse" && strings.HasPrefix(m.Source, "/"): // a disk, or an image of one
			return foreign, ""
		}
	}
	return kindOf(fs), ""
}

var bootID = sync.OnceValue(func() []byte {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return id
})

// mountID returns the number of the mount that holds dir, and one that no other mount has had.
func mountID(dir int) (id, epoch uint64) {
	var st unix.Statx_t
	err := unix.Statx(dir, "", unix.AT_EMPTY_PATH, unix.STATX_MNT_ID_UNIQUE, &st)
	if err != nil || st.Mask&unix.STATX_MNT_ID_UNIQUE == 0 || len(bootID()) == 0 { // before Linux 6.8
		return st.Mnt_id, rand.Uint64() | 1
	}
	h := fnv.New64a()
	_, _ = h.Write(fmt.Append(nil, bootID(), st.Mnt_id))
	return st.Mnt_id, h.Sum64() | 1
}
