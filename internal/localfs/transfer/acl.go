package transfer

import (
	"encoding/binary"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	accessACL  = "system.posix_acl_access"
	defaultACL = "system.posix_acl_default"

	groupBits = 0o070
)

// acl is a POSIX access list as Linux keeps it: a header, and entries of a tag, rights and
// an ID. With one, the group bits of a file's mode are the list's mask, and not its group's rights.
type acl []byte

const (
	aclHeader = 4
	aclEntry  = 8
)

type aclTag uint16

const (
	aclUser       aclTag = 0x02
	aclOwnerGroup aclTag = 0x04
	aclGroup      aclTag = 0x08
	aclMask       aclTag = 0x10
)

// getter reads an extended attribute of some file, as getxattr does.
type getter func(name string, value []byte) (int, error)

func ofFile(fd int) getter {
	return func(name string, value []byte) (int, error) { return unix.Fgetxattr(fd, name, value) }
}

func ofPath(path string) getter {
	return func(name string, value []byte) (int, error) { return unix.Lgetxattr(path, name, value) }
}

// value returns nil if the attribute is absent or cannot be read.
func (get getter) value(name string) []byte {
	n, err := get(name, nil)
	if err != nil {
		return nil
	}
	value := make([]byte, n+1)
	n, err = get(name, value)
	if err != nil {
		return nil
	}
	return value[:n]
}

// update replaces the rights of each entry with a tag. They are in the place of a mode's group bits.
func (a acl) update(tag aclTag, f func(rights uint32) uint32) {
	for at := aclHeader; at+aclEntry <= len(a); at += aclEntry {
		if aclTag(binary.LittleEndian.Uint16(a[at:])) == tag {
			a[at+2] = byte(f(uint32(a[at+2])<<3) >> 3)
		}
	}
}

// rights returns all rights if there is no such entry.
func (a acl) rights(tag aclTag) uint32 {
	found := uint32(groupBits)
	a.update(tag, func(rights uint32) uint32 {
		found = rights
		return rights
	})
	return found
}

// withGroup returns a list that gives the file's group these rights, and all others what they had.
func (a acl) withGroup(group uint32) acl {
	mask := a.rights(aclMask)
	if group == mask || group == mask&a.rights(aclOwnerGroup) { // the first is a mode as stat shows it
		return a
	}
	a = slices.Clone(a)
	for _, tag := range []aclTag{aclUser, aclGroup} {
		a.update(tag, func(rights uint32) uint32 { return rights & mask })
	}
	a.update(aclOwnerGroup, func(uint32) uint32 { return group })
	a.update(aclMask, func(uint32) uint32 { return mask | group })
	return a
}

// withheld returns the group bits that a file's list denies to its group.
func (get getter) withheld() uint8 {
	return uint8(groupBits &^ acl(get.value(accessACL)).rights(aclOwnerGroup))
}

// setMode is chmod for a file that has, or is to have, the list a, which may be nil.
func setMode(fd int, mode uint32, a acl) error {
	if a != nil {
		a = a.withGroup(mode & groupBits)
		if err := unix.Fsetxattr(fd, accessACL, a, 0); err != nil {
			return err
		}
		mode = mode&^groupBits | a.rights(aclMask)
	}
	return chmod(fd, mode)
}
