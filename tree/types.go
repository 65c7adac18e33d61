package tree

import (
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
)

// The types below are defined where the fold can use them. As go doc shows no fields
// or methods for an alias, each comment lists them, and a test keeps the lists whole.

// Path is a clean, absolute path in a view, such as "/notes/plan.md". It is a string
// whose names are bytes, not text. [ParsePath] makes one from what a person typed.
//
//	func (p Path) Join(name string) Path    // the path of name in the directory p
//	func (p Path) Dir() Path                // the directory that holds p; the root holds itself
//	func (p Path) Name() string             // the last element, which is empty for the root
//	func (p Path) Names() []string          // all elements
//	func (p Path) Depth() int               // the number of elements
//	func (p Path) Contains(other Path) bool // whether other is p or lies under it
//	func (p Path) Rel(other Path) string    // other, which p must contain, relative to p
type Path = fold.Path

// Entry is the file, directory or symlink that shows under one name. It remembers
// the versions behind it, so a change made through an old entry never hides what has
// arrived since: that becomes a conflict. The zero Entry stands for nothing.
//
//	Path     Path
//	Ino      Ino
//	Type     Type
//	Size     int64     // the bytes of a file, or of a symlink's target
//	Mode     uint32    // the twelve permission bits of POSIX
//	Mtime    time.Time
//	Owner    *Owner    // nil unless someone has set one
//	Target   string    // of a symlink
//	Nlink    int       // how many names it has
//	Author   refs.Key  // who wrote the content that shows
//	Conflict bool      // members' concurrent changes to it are unresolved
//
// Its methods are:
//
//	func (e Entry) Exists() bool        // false for the zero Entry
//	func (e Entry) IsDir() bool
//	func (e Entry) Name() string        // the last element of its path
//	func (e Entry) Version() string     // equal on all members; changes with each write of content
//	func (e Entry) SetMtime() time.Time // the last time that was set explicitly, or zero
//
// [State.Content] returns the bytes of a file.
type Entry = fold.Entry

// Name is an entry as far as its directory knows it. [State.Names] yields them.
//
//	Name string
//	Ino  Ino // its Type method says what the entry is
type Name = fold.Name

// Ino is an i-number: 20 bytes that name a file for life, on every member, whatever
// it is renamed to. It can be compared with ==. [Tree.NewIno] makes one, and
// [State.Find] returns its entries.
//
//	func (i Ino) Type() Type            // what it names
//	func (i Ino) String() string        // 40 hexadecimal digits
//	func (i Ino) Compare(other Ino) int // orders i-numbers by their bytes
//	func (i Ino) MarshalBinary() ([]byte, error)
//	func (i *Ino) UnmarshalBinary(b []byte) error
//
// Its methods Nth and MadeBy serve to make and check records, which a [Txn] does itself.
type Ino = record.Ino

// Slot is a name in a directory, whether or not anything shows there.
//
//	Dir  Ino
//	Name string
type Slot = record.Slot

// Type says what an entry is: [File], [Dir] or [Symlink].
//
//	func (t Type) String() string // "file", "dir" or "symlink"
type Type = record.Type

// Owner is a numeric user and group. It is recorded, not enforced.
//
//	UID, GID uint32
type Owner = record.Owner

// Span is a range of bytes in a file.
//
//	Offset, Length int64
//
// Its method is:
//
//	func (s Span) End() int64 // the offset after the last byte
type Span = record.Span

// Stall is a record that cannot be applied yet, and holds up the rest of its log.
// [State.Stalls] lists them.
//
//	Tip   refs.Tip // the record
//	Err   error    // why it cannot be read, or nil if it only waits
//	Needs refs.Tip // the record that it waits for, if Err is nil
type Stall = fold.Stall

// The types of entry.
const (
	File    = record.File
	Dir     = record.Dir
	Symlink = record.Symlink
)

// Limits on a path.
const (
	MaxName  = record.MaxName
	MaxDepth = fold.MaxDepth
)

// ParsePath cleans a path as people type it. The leading slash is optional.
func ParsePath(s string) (Path, error) { return fold.ParsePath(s) }
