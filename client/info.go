package client

import (
	"io/fs"
	"path"
	"time"

	"example.org/ivy/internal/share"
)

// Version changes whenever a file is written. It is opaque, and is what `ivy stat` shows
// for a home.
type Version string

// Absent is the version of a name that does not exist.
const Absent Version = "absent"

// VersionOf returns the version of a file that an [FS] described. For any other it returns
// the empty version, which no write accepts.
func VersionOf(info fs.FileInfo) Version {
	i, _ := info.(fileInfo)
	return Version(i.entry.Version)
}

type fileInfo struct{ entry share.Entry }

func (i fileInfo) Name() string       { return path.Base(nameOf(i.entry.Path)) }
func (i fileInfo) Size() int64        { return i.entry.Size }
func (i fileInfo) ModTime() time.Time { return i.entry.ModTime() }
func (i fileInfo) IsDir() bool        { return i.entry.Type == share.Dir }
func (i fileInfo) Sys() any           { return nil }
func (i fileInfo) String() string     { return fs.FormatFileInfo(i) }

// specialBits are the bits of a mode that Go and POSIX keep in different places.
var specialBits = map[fs.FileMode]uint32{fs.ModeSetuid: 0o4000, fs.ModeSetgid: 0o2000, fs.ModeSticky: 0o1000}

func (i fileInfo) Mode() fs.FileMode {
	mode := fs.FileMode(i.entry.Mode).Perm()
	for flag, bit := range specialBits {
		if i.entry.Mode&bit != 0 {
			mode |= flag
		}
	}
	switch i.entry.Type {
	case share.Dir:
		return mode | fs.ModeDir
	case share.Symlink:
		return mode | fs.ModeSymlink
	default:
		return mode
	}
}

func posixMode(mode fs.FileMode) uint32 {
	bits := uint32(mode.Perm())
	for flag, bit := range specialBits {
		if mode&flag != 0 {
			bits |= bit
		}
	}
	return bits
}
