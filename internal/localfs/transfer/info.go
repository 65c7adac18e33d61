package transfer

import (
	"io/fs"
	"math"
	"time"

	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// FileID tells local files apart.
type FileID struct{ Device, Inode uint64 }

// Info is what the local disk says of a file. Any change to the file changes it,
// unless it is Racy.
type Info struct {
	ID           FileID
	Size         int64
	Mtime, Ctime int64     // nanoseconds since 1970
	Mode         uint32    // the twelve permission bits
	Type         tree.Type // zero for a FIFO, socket or device
	Linked       bool      // it has further names
	NoMode       bool      // the disk keeps none, so Mode is a default
	sparse       bool
	epoch        uint64 // see [disk.Traits]
	noCtime      bool
	withheld     uint8  // group bits that an access list denies, if that was read
	tick         uint32 // of the disk's times, in nanoseconds
	// Racy is set on a file that was read so soon after a change that another
	// could follow within the same tick of the disk's clock.
	Racy bool
}

func infoOf(st *unix.Stat_t) Info {
	info := Info{
		ID:   FileID{uint64(st.Dev), st.Ino}, //nolint:unconvert // it is narrower on darwin
		Size: st.Size, Mtime: nanos(st.Mtim), Ctime: nanos(st.Ctim),
		Mode: uint32(st.Mode) & 0o7777, //nolint:unconvert // likewise
	}
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		info.Type = tree.File
		info.Linked = st.Nlink > 1
		info.sparse = st.Size-st.Blocks*512 >= minHole
	case unix.S_IFDIR:
		info.Type = tree.Dir
	case unix.S_IFLNK:
		info.Type = tree.Symlink
	}
	return info
}

// nanos clamps to the years 1678 to 2262.
func nanos(t unix.Timespec) int64 {
	const limit = math.MaxInt64/int64(time.Second) - 1
	sec, nsec := t.Unix()
	return max(-limit, min(sec, limit))*int64(time.Second) + nsec
}

// Stat describes the file at path or, with follow, what a symlink there leads to.
func Stat(path string, follow bool) (Info, error) {
	flags := unix.AT_SYMLINK_NOFOLLOW
	if follow {
		flags = 0
	}
	var st unix.Stat_t
	if err := retry(func() error { return unix.Fstatat(unix.AT_FDCWD, path, &st, flags) }); err != nil {
		return Info{}, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	return infoOf(&st), nil
}

func fstat(fd int) (Info, error) {
	var st unix.Stat_t
	err := retry(func() error { return unix.Fstat(fd, &st) })
	return infoOf(&st), err
}

// Unchanged reports whether i and other describe one version of one file.
func (i Info) Unchanged(other Info) bool {
	return i.ID == other.ID && i.Size == other.Size && i.Mtime == other.Mtime && i.Ctime == other.Ctime
}

// racyFor returns for how long a write could still leave the file's times as
// they are.
func (i Info) racyFor(now time.Time) (wait time.Duration) {
	tick := 20 * time.Millisecond // twice the slowest kernel clock
	if i.Ctime%int64(time.Second) == 0 {
		tick += 2 * time.Second // FAT counts in these
	} else {
		tick += time.Duration(i.tick)
	}
	for _, t := range []int64{i.Mtime, i.Ctime} {
		if age := now.Sub(time.Unix(0, t)); age.Abs() < tick {
			wait = max(wait, tick-age)
		}
	}
	return wait
}

// retry repeats a call that a signal interrupted, as happens on network disks.
func retry(call func() error) error {
	for {
		if err := call(); err != unix.EINTR { //nolint:errorlint // a bare errno
			return err
		}
	}
}
