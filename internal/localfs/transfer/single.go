package transfer

import (
	"context"
	"errors"
	"io/fs"

	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// This file has the steps for a caller who changes one name at a time, while other
// programs use the same files.

// ErrChanged says that a file is no longer the version that was to be replaced.
var ErrChanged = errors.New("it changed meanwhile")

// StageContent writes a file or symlink into d under a temporary name, which it
// returns. Of like it takes the type, mode and time, and the rest from what has the name now.
func (s *Session) StageContent(ctx context.Context, d Dir, name string, like Info, c objects.Content, target string) (string, error) {
	temp := tempName()
	it := &item{name: name, Info: like, content: c, extra: &extra{target: target}}
	return temp, s.create(ctx, d, temp, it, d.predecessor(it))
}

// Mkdir makes a directory.
func (d Dir) Mkdir(name string, mode uint32) error {
	sub, err := d.mkdir(name)
	if err != nil {
		return err
	}
	defer sub.Close()
	return d.failure("set the mode of", name, d.initMode(sub.fd, mode))
}

// Chmod sets the mode of a file or directory, if the disk keeps one.
func (d Dir) Chmod(name string, mode uint32) error {
	const flags = unix.O_RDONLY | unix.O_NOFOLLOW | unix.O_NONBLOCK
	fd, err := openat(d.fd, name, flags, 0)
	if errors.Is(err, fs.ErrPermission) && d.letOwnerRead(name) {
		fd, err = openat(d.fd, name, flags, 0)
	}
	if err == nil {
		err = d.changeMode(fd, mode)
		_ = unix.Close(fd)
	}
	return d.failure("set the mode of", name, err)
}

// letOwnerRead reports whether it could.
func (d Dir) letOwnerRead(name string) bool {
	info, err := d.Stat(name)
	return err == nil && chmodShut(d.fd, name, info.Mode|0o400) == nil
}

// Move gives a name in d a free one in another directory.
func (d Dir) Move(name string, to Dir, newName string) error {
	err := retry(func() error { return moveExclusive(d.fd, name, to.fd, newName) })
	if unsupported(err) {
		_, err = to.Stat(newName)
		if err == nil {
			err = unix.EEXIST
		} else {
			err = retry(func() error { return unix.Renameat(d.fd, name, to.fd, newName) })
		}
	}
	return to.refusal("write", newName, err)
}

func unsupported(err error) bool {
	return errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported)
}

func (d Dir) expect(name string, old Info) error {
	now, err := d.Stat(name)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !now.Unchanged(old) {
		return ErrChanged
	}
	return err
}

// holds is [Dir.expect] after a rename, which moves the ctime.
func (d Dir) holds(name string, old Info) bool {
	now, err := d.Stat(name)
	return err == nil && now.ID == old.ID && now.Size == old.Size && now.Mtime == old.Mtime
}

// Replace puts temp in the place of name, provided that is still old. It swaps the
// two and looks again, so a save at the last moment is put back and not lost. After
// an error, temp is still there.
func (d Dir) Replace(temp, name string, old Info) error {
	if err := d.expect(name, old); err != nil {
		return err
	}
	swap := func() error { return exchange(d.fd, temp, name) }
	if err := retry(swap); unsupported(err) {
		return d.Rename(temp, name, true)
	} else if err != nil {
		return d.failure("write", name, err)
	}
	if !d.holds(temp, old) {
		return errors.Join(ErrChanged, d.failure("put back", name, retry(swap)))
	}
	return d.Remove(temp, false)
}

// RemoveVersion removes a file or symlink, provided that it is still old.
func (d Dir) RemoveVersion(name string, old Info) error {
	if err := d.expect(name, old); err != nil {
		return err
	}
	temp := tempName()
	if err := d.Rename(name, temp, true); err != nil {
		return d.failure("remove", name, errors.Unwrap(err))
	}
	if !d.holds(temp, old) {
		return errors.Join(ErrChanged, d.Rename(temp, name, false))
	}
	return d.Remove(temp, false)
}

// Sync puts a file, or with "." the names in d, on disk.
func (d Dir) Sync(name string) error {
	if info, err := d.Stat(name); errors.Is(err, fs.ErrPermission) {
		return d.SyncDisk()
	} else if err != nil || info.Type == tree.Symlink {
		return err
	}
	fd, err := openat(d.fd, name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrPermission) {
		return d.SyncDisk()
	}
	if err == nil {
		err = retry(func() error { return syncFile(fd) })
		_ = unix.Close(fd)
	}
	if unsupported(err) {
		return nil
	}
	return d.failure("sync", name, err)
}

// SyncDisk is [Dir.Sync] for all of the file system that holds d.
func (d Dir) SyncDisk() error { return d.failure("sync", ".", syncDisk(d.fd)) }
