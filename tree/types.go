package tree

import (
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
)

type (
	// Path is a clean, absolute path in a view. Its names are bytes, not text.
	Path = fold.Path
	// Entry is what shows under one name. It remembers the versions behind it, so
	// a change made through an old entry never hides what has arrived since: that
	// becomes a conflict.
	Entry = fold.Entry
	// Name is an entry as far as its directory knows it.
	Name = fold.Name
	// Ino names a file for life, on every member.
	Ino = record.Ino
	// Slot is a name in a directory.
	Slot = record.Slot
	// Type says what an entry is.
	Type = record.Type
	// Owner is a numeric user and group. It is recorded, not enforced.
	Owner = record.Owner
	// Span is a range of bytes in a file.
	Span = record.Span
	// Stall is a record that cannot be applied yet, and holds up the rest of its log.
	Stall = fold.Stall
)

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
