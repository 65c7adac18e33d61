package transfer

import (
	"errors"
	"fmt"
	"time"

	"example.org/ivy/internal/disk"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// The modes of files and directories on a disk that keeps none.
const (
	plainFile = 0o644
	plainDir  = 0o755
)

// enter makes a Dir of a descriptor that was opened from d, which may be zero.
func (d Dir) enter(fd int, path string) Dir {
	info, _ := fstat(fd) // if that fails, so does all that follows
	sub := Dir{fd: fd, Path: path, device: info.ID.Device, disk: d.disk}
	if d.disk == nil || sub.device != d.device {
		sub.disk = disk.Probe(fd, disk.Device(sub.device))
	}
	return sub
}

// Disk returns the traits of the disk that holds d.
func (d Dir) Disk() *disk.Traits { return d.disk }

// Borders reports whether info, of a name in d, is that of a directory on another disk.
// Only a Stat of "." in that directory heeds the traits of its disk.
func (d Dir) Borders(info Info) bool { return info.Type == tree.Dir && info.ID.Device != d.device }

// trusted takes out of an Info what the disk only makes up.
func (d Dir) trusted(info Info) Info {
	t := d.disk
	if d.Borders(info) {
		return info
	}
	info.epoch = t.Epoch
	info.Linked = info.Linked && t.Epoch == 0
	info.noCtime = t.NoCtime
	info.tick = uint32(t.Tick)
	info.NoMode = t.NoModes
	if t.NoModes && info.Type == tree.Dir {
		info.Mode = plainDir
	} else if t.NoModes {
		info.Mode = plainFile
	}
	return info
}

// CheckFit says why d cannot hold something of this name and type, if that is known.
func (d Dir) CheckFit(name string, t tree.Type) error {
	if t == tree.Symlink && d.disk.NoSymlinks {
		return fmt.Errorf("%w symlinks", disk.ErrUnfit)
	}
	return d.disk.CheckName(name)
}

// refusal tells a name that the disk refuses from other failures to make one in d.
func (d Dir) refusal(op, name string, err error) error {
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EILSEQ) || errors.Is(err, unix.ENAMETOOLONG) {
		err = fmt.Errorf("%w its name: %w", disk.ErrUnfit, err)
	}
	return d.failure(op, name, err)
}

// Serial stands for the inode number in what is remembered. It differs wherever that
// number may have gone to another file since.
func (i Info) Serial() uint64 { return i.ID.Inode ^ i.epoch }

// SharedMode returns the mode as it would be without an access list.
func (i Info) SharedMode() uint32 { return i.Mode &^ uint32(i.withheld) }

// HasTime reports whether the file has this time, as nearly as its disk can keep it.
func (i Info) HasTime(t time.Time) bool {
	return t.Sub(time.Unix(0, i.Mtime)).Abs() < max(time.Duration(i.tick), 1)
}

// Blurred reports whether a write could now leave the file's times as they are, for longer
// than the instant in which that is so on any disk.
func (i Info) Blurred() bool {
	return (i.noCtime || time.Duration(i.tick) >= time.Second) && i.racyFor(time.Now()) > 0
}
