package disk

import (
	"math/rand/v2"
	"strings"

	"golang.org/x/sys/unix"
)

// To take a disk for one that folds names costs only time, and most here do.
var nativeTraits = Traits{FoldsCase: true, FoldsUnicode: true}

func kindOf(fs *unix.Statfs_t) kind {
	switch unix.ByteSliceToString(fs.Fstypename[:]) {
	case "apfs", "devfs", "autofs", "nfs":
		return native
	case "msdos", "exfat":
		return fat
	case "ntfs", "smbfs", "udf":
		return foreign
	}
	return other
}

func maxName(*unix.Statfs_t) int { return 0 }

func identify(_ Device, fs *unix.Statfs_t) (k kind, view string) {
	if view, ok := strings.CutPrefix(unix.ByteSliceToString(fs.Mntfromname[:]), ivySource); ok {
		return other, view
	}
	return kindOf(fs), ""
}

// mountID has no number to give: the ID of the file system tells mounts apart.
func mountID(int) (id, epoch uint64) { return 0, rand.Uint64() | 1 }
