package transfer

import (
	"errors"
	"io/fs"
	"slices"
	"strings"

	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// This file keeps what a view does not share: owners, access lists and extended attributes.

var errGroup = errors.New("a new version could not keep its group, which this user is not in")

// ofContent lists the attributes that vouch for a file's bytes, and so must not pass to others.
var ofContent = []string{"security.capability", "security.ima", "security.evm"}

const maxAttributeNames = 64 << 10

// withAttributes calls f with the means to list and read the extended attributes of a name.
func (d Dir) withAttributes(name string, f func(list func([]byte) (int, error), get getter)) {
	fd, err := openat(d.fd, name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil { // its list can be read even if its bytes cannot
		path := join(d.Path, name)
		f(func(b []byte) (int, error) { return unix.Llistxattr(path, b) }, ofPath(path))
		return
	}
	f(func(b []byte) (int, error) { return unix.Flistxattr(fd, b) }, ofFile(fd))
	_ = unix.Close(fd)
}

// StatAccess is [Dir.Stat] that also reads the access list, for [Info.SharedMode].
func (d Dir) StatAccess(name string) (Info, error) {
	info, err := d.Stat(name)
	if err == nil && (info.Type == tree.File || info.Type == tree.Dir) && info.Mode&groupBits != 0 {
		d.withAttributes(name, func(_ func([]byte) (int, error), get getter) { info.withheld = get.withheld() })
	}
	return info, err
}

// predecessor returns the stat of what an item is about to replace, if that is of its type.
func (d Dir) predecessor(it *item) *unix.Stat_t {
	var st unix.Stat_t
	if retry(func() error { return unix.Fstatat(d.fd, it.name, &st, unix.AT_SYMLINK_NOFOLLOW) }) != nil || infoOf(&st).Type != it.Type {
		return nil
	}
	return &st
}

// copyAttributes gives a new file the extended attributes of name, as far as this user may.
// It returns the access list instead of setting it.
func (d Dir) copyAttributes(name string, to int) (a acl) {
	d.withAttributes(name, func(list func([]byte) (int, error), get getter) {
		if n, err := list(nil); err != nil || n == 0 {
			return
		}
		names := make([]byte, maxAttributeNames)
		n, _ := list(names)
		for attr := range strings.SplitSeq(string(names[:max(n, 0)]), "\x00") {
			switch value := get.value(attr); {
			case attr == accessACL:
				a = value
			case value != nil && !slices.Contains(ofContent, attr) && !strings.HasPrefix(attr, "com.apple.decmpfs"):
				_ = unix.Fsetxattr(to, attr, value, 0)
			}
		}
	})
	return a
}

// succeed gives a new file its mode, and all else that the old one under name has.
func (d Dir) succeed(fd int, name string, old *unix.Stat_t, mode uint32) error {
	a := d.copyAttributes(name, fd)
	if d.disk.NoModes {
		return nil
	}
	if a == nil {
		_ = unix.Fremovexattr(fd, accessACL) // one that it has from its directory
	}
	var now unix.Stat_t
	if err := unix.Fstat(fd, &now); err != nil {
		return err
	}
	// A set-ID bit must not come to stand for someone for whom it did not before.
	if now.Gid != old.Gid {
		mode &^= unix.S_ISGID &^ infoOf(old).Mode
		groupMatters := a != nil || mode>>3&7 != mode&7
		if unix.Fchown(fd, -1, int(old.Gid)) != nil && groupMatters && !d.disk.NoOwners {
			return errGroup
		}
	}
	if now.Uid != old.Uid && unix.Fchown(fd, int(old.Uid), -1) == nil { // only root can
		mode &^= unix.S_ISUID &^ infoOf(old).Mode
	}
	return setMode(fd, mode, a)
}

// initMode sets the mode of a new file or directory, within what it has inherited.
func (d Dir) initMode(fd int, mode uint32) error {
	if d.disk.NoModes {
		return nil
	}
	now, err := fstat(fd)
	if err != nil {
		return err
	}
	if now.Type == tree.Dir {
		mode |= now.Mode & unix.S_ISGID // which passes the group on
	}
	if mode == now.Mode {
		return nil
	}
	if inherited := acl(ofFile(d.fd).orPath(d.Path).value(defaultACL)); inherited != nil {
		mode &= inherited.rights(aclMask) | ^uint32(groupBits)
	}
	return chmod(fd, mode)
}

// orPath is for a descriptor that may only be good for searching.
func (get getter) orPath(path string) getter {
	return func(name string, value []byte) (int, error) {
		n, err := get(name, value)
		if errors.Is(err, unix.EBADF) {
			return unix.Getxattr(path, name, value)
		}
		return n, err
	}
}

// changeMode sets the mode of an open file or directory, and gives nobody in its access list more.
func (d Dir) changeMode(fd int, mode uint32) error {
	if d.disk.NoModes {
		return nil
	}
	err := setMode(fd, mode, ofFile(fd).value(accessACL))
	if errors.Is(err, fs.ErrPermission) { // as in chmod
		return nil
	}
	return err
}
