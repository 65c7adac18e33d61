package transfer

import (
	"errors"
	"io/fs"
	"slices"
	"sync"

	"example.org/ivy/internal/disk"
	"golang.org/x/sys/unix"
)

// TempPrefix starts the names of local files that are still being written.
const TempPrefix = disk.TempPrefix

func tempName() string { return disk.TempName() }

// Dir is an open local directory. Its methods take single names and never follow
// a symlink, so nothing that happens on the disk meanwhile can lead them elsewhere.
// Errors about the local disk are of type [*fs.PathError].
type Dir struct {
	fd     int
	Path   string
	device uint64
	disk   *disk.Traits
}

// OpenDir opens the directory at path, following symlinks.
func OpenDir(path string) (Dir, error) { return openDir(path, unix.O_RDONLY) }

func openDir(path string, access int) (Dir, error) {
	fd, err := openat(unix.AT_FDCWD, path, access|unix.O_DIRECTORY, 0)
	if err != nil {
		return Dir{}, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return Dir{}.enter(fd, path), nil
}

func openat(dir int, name string, flags int, mode uint32) (fd int, err error) {
	err = retry(func() error {
		fd, err = unix.Openat(dir, name, flags|unix.O_CLOEXEC, mode)
		return err
	})
	return fd, err
}

func (d Dir) failure(op, name string, err error) error {
	if err == nil {
		return nil
	}
	path := d.Path
	if name != "." {
		path = join(path, name)
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}

// Close releases d.
func (d Dir) Close() { _ = unix.Close(d.fd) }

// Sub opens a directory in d.
func (d Dir) Sub(name string) (Dir, error) {
	fd, err := openat(d.fd, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	switch {
	case err != nil:
		return Dir{fd: -1, disk: d.disk}, d.failure("open", name, err)
	case name == ".":
		d.fd = fd
		return d, nil
	}
	return d.enter(fd, join(d.Path, name)), nil
}

// Stat describes a name in d.
func (d Dir) Stat(name string) (Info, error) {
	if name == "." { // which needs no right to enter it
		info, err := fstat(d.fd)
		return d.trusted(info), d.failure("stat", name, err)
	}
	var st unix.Stat_t
	if err := retry(func() error { return unix.Fstatat(d.fd, name, &st, unix.AT_SYMLINK_NOFOLLOW) }); err != nil {
		return Info{}, d.failure("stat", name, err)
	}
	return d.trusted(infoOf(&st)), nil
}

var direntPool = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// Names returns the names in d, sorted. Only one call may run at a time.
func (d Dir) Names() (names []string, err error) {
	buf := direntPool.Get().(*[32 << 10]byte)
	defer direntPool.Put(buf)
	_, err = unix.Seek(d.fd, 0, 0)
	for n := 1; n > 0 && err == nil; {
		err = retry(func() error {
			n, err = unix.ReadDirent(d.fd, buf[:])
			return err
		})
		_, _, names = unix.ParseDirent(buf[:max(n, 0)], -1, names)
	}
	slices.Sort(names)
	return names, d.failure("read", ".", err)
}

// Readlink returns the target of a symlink.
func (d Dir) Readlink(name string) (string, error) {
	var buf [4096]byte
	n, err := unix.Readlinkat(d.fd, name, buf[:])
	return string(buf[:max(n, 0)]), d.failure("read", name, err)
}

// SetMtime sets the time of a name, in nanoseconds since 1970.
func (d Dir) SetMtime(name string, mtime int64) error {
	t := unix.NsecToTimespec(mtime)
	err := retry(func() error { return unix.UtimesNanoAt(d.fd, name, []unix.Timespec{t, t}, unix.AT_SYMLINK_NOFOLLOW) })
	if d.disk.NoOwners && errors.Is(err, unix.EPERM) { // every file there is someone else's
		return nil
	}
	return d.failure("set the time of", name, err)
}

// Rename gives a file another name in d. Without replace, that name must be free.
func (d Dir) Rename(from, to string, replace bool) error {
	if !replace {
		return d.Move(from, d, to)
	}
	return d.refusal("write", to, retry(func() error { return unix.Renameat(d.fd, from, d.fd, to) }))
}

// Remove removes a file or symlink or, with isDir, an empty directory.
func (d Dir) Remove(name string, isDir bool) error {
	flags := 0
	if isDir {
		flags = unix.AT_REMOVEDIR
	}
	return d.failure("remove", name, retry(func() error { return unix.Unlinkat(d.fd, name, flags) }))
}

// mkdir makes and opens a directory that only its owner can enter.
func (d Dir) mkdir(name string) (Dir, error) {
	if err := retry(func() error { return unix.Mkdirat(d.fd, name, 0o700) }); err != nil {
		return Dir{}, d.refusal("make", name, err)
	}
	return d.Sub(name)
}

// chmod passes over disks that keep no modes, and directories of other users.
func chmod(fd int, mode uint32) error {
	err := retry(func() error { return unix.Fchmod(fd, mode) })
	if errors.Is(err, unix.EPERM) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}
