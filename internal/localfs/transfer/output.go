package transfer

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// WriteFile makes the file at an absolute path from what fill writes. It appears whole or
// not at all. The mode is for one that is new.
func (s *Session) WriteFile(path string, mode uint32, fill func(io.Writer) error) error {
	d, name, err := openParent(path)
	if err != nil {
		return PathFault(path, err)
	}
	defer d.Close()
	if within(d.Path, s.homeID()) {
		return fault.Precondition.Errorf("local path %s: %w", path, ErrHome)
	}
	if old, _ := d.Stat(name); old.Type == tree.Dir {
		return fault.Precondition.Errorf("local path %s: %w", path, unix.EISDIR).WithHint("name the file to write")
	}
	temp := tempName()
	fd, err := openat(d.fd, temp, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o600)
	if err != nil {
		return PathFault(path, err)
	}
	f := os.NewFile(uintptr(fd), path)
	err = fill(f)
	if old := d.predecessor(&item{name: name, Info: Info{Type: tree.File}}); err == nil && old != nil {
		err = d.succeed(fd, name, old, infoOf(old).Mode&^setID)
	} else if err == nil {
		err = d.initMode(fd, mode)
	}
	err = errors.Join(err, f.Close())
	if err == nil {
		err = d.Rename(temp, name, true)
	}
	if err != nil {
		_ = d.Remove(temp, false)
	}
	if _, local := errors.AsType[*fs.PathError](err); local && errors.Is(err, unix.ENOSPC) {
		return disk.Full(d.Path)
	}
	return err
}
