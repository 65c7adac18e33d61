// Package record is the stored form of a log: records, and the operations in
// them. Whether a record is valid depends on its own bytes alone, so that every
// member skips the same ones.
package record

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Limits on one operation.
const (
	MaxName     = 255
	MaxTarget   = 4095
	MaxVersions = 4096 // in each list that an operation names
	MaxSpans    = 1024
	MaxKey      = 4096 // the name of a shared value
	MaxValue    = 256 << 10
)

// Kind says what an operation does.
type Kind uint8

// The operations.
const (
	Inode    Kind = 1 // makes a file, directory or symlink, as yet with no name
	Write    Kind = 2
	Link     Kind = 3
	Unlink   Kind = 4
	Rename   Kind = 5
	SetAttrs Kind = 6
	End      Kind = 7 // no later record of this log counts
	Set      Kind = 8 // changes a shared value
)

func (k Kind) String() string {
	names := []string{"inode", "write", "link", "unlink", "rename", "setattrs", "end", "set"}
	if k < Inode || k > Set {
		return fmt.Sprintf("operation %d", uint8(k))
	}
	return names[k-1]
}

// Space tells apart the kinds of shared value.
type Space uint8

// The spaces.
const (
	Tags     Space = 1
	Policies Space = 2
	Repairs  Space = 3 // findings that a member has dealt with
	Purges   Space = 4 // tombstones and their confirmations, which nothing supersedes
)

// Version names an operation. In an operation, a zero Record is its own.
type Version struct {
	_      struct{} `cbor:",toarray"`
	Record objects.ID
	Op     uint32
}

// In returns v as seen from outside the record that names it.
func (v Version) In(record objects.ID) Version {
	if v.Record.IsZero() {
		v.Record = record
	}
	return v
}

// LinkID tells a file's hard links apart. It outlasts renames, so that two
// renames of one link are not taken for two links.
type LinkID uint64

// Slot is a name in a directory.
type Slot struct {
	_    struct{} `cbor:",toarray"`
	Dir  Ino
	Name string
}

// Span is a range of bytes in a file.
type Span struct {
	_              struct{} `cbor:",toarray"`
	Offset, Length int64
}

// End returns the offset after the last byte.
func (s Span) End() int64 { return s.Offset + s.Length }

// Owner is a numeric user and group. It is recorded, not enforced.
type Owner struct {
	_        struct{} `cbor:",toarray"`
	UID, GID uint32
}

// Op is one change. Each kind uses a few of the fields.
type Op struct {
	Kind       Kind      `cbor:"1,keyasint"`
	Ino        Ino       `cbor:"2,keyasint,omitzero"`
	Supersedes []Version `cbor:"3,keyasint,omitempty"`

	Nonce  Nonce  `cbor:"4,keyasint,omitempty"`
	Target string `cbor:"5,keyasint,omitempty"`

	Mode  *uint32 `cbor:"6,keyasint,omitempty"`
	Owner *Owner  `cbor:"7,keyasint,omitempty"`
	Mtime *int64  `cbor:"8,keyasint,omitempty"` // nanoseconds since 1970

	// Content is the whole file after a write, and Spans the bytes that the write
	// changed. With no spans it replaced everything.
	Content *objects.Content `cbor:"9,keyasint,omitempty"`
	Spans   []Span           `cbor:"10,keyasint,omitempty"`
	Append  bool             `cbor:"11,keyasint,omitempty"`
	// Unreviewed carries on the writes of a merge that nobody has resolved.
	Unreviewed []Version `cbor:"12,keyasint,omitempty"`

	Link      LinkID `cbor:"13,keyasint,omitempty"`
	At        Slot   `cbor:"14,keyasint,omitzero"`
	From      Slot   `cbor:"15,keyasint,omitzero"`
	Exclusive bool   `cbor:"16,keyasint,omitempty"`
	// Saw lists the contents and attributes that an unlink means to remove.
	Saw []Version `cbor:"17,keyasint,omitempty"`
	// Absorbed marks the unlink of a file whose bytes live on in its namesake.
	Absorbed bool `cbor:"18,keyasint,omitempty"`

	Space Space  `cbor:"19,keyasint,omitempty"`
	Key   string `cbor:"20,keyasint,omitempty"`
	Value []byte `cbor:"21,keyasint,omitempty"`

	// Resolves marks an operation that closes a conflict, for the log to show.
	Resolves bool `cbor:"22,keyasint,omitempty"`
}

// CheckName refuses what cannot be one element of a path.
func CheckName(name string) error {
	switch {
	case len(name) > MaxName:
		return fmt.Errorf("a name has %d bytes, and the limit is %d", len(name), MaxName)
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return fmt.Errorf("%q is not a valid name", name)
	}
	return nil
}

func (s Slot) check() error {
	if s.Dir.Type() != Dir {
		return errors.New("a name is placed in something that is no directory")
	}
	return CheckName(s.Name)
}

// Check applies the rules that an operation in this log must meet.
func (op *Op) Check(log refs.Log) error {
	switch {
	case op.Kind > Set || op.Space > Purges || op.Ino.Type() > Symlink:
		return &objects.NewerError{What: "an operation"}
	case max(len(op.Supersedes), len(op.Saw), len(op.Unreviewed)) > MaxVersions:
		return fmt.Errorf("an operation names more than %d versions", MaxVersions)
	case op.Mode != nil && *op.Mode > 0o7777:
		return errors.New("a mode is out of range")
	case op.Content != nil && op.Kind != Write:
		return errors.New("only a write has content")
	case op.Kind == End:
		return nil
	case op.Kind == Set:
		if op.Space == 0 || op.Key == "" || len(op.Key) > MaxKey || len(op.Value) > MaxValue {
			return errors.New("a shared value is out of range")
		}
		return nil
	case op.Kind == 0 || op.Ino.Type() == 0 || op.Ino == Root && op.Kind != SetAttrs:
		return errors.New("an operation names no file that it can change")
	}
	switch op.Kind {
	case Inode:
		return op.checkInode(log)
	case Write:
		return op.checkWrite()
	case Link, Unlink, Rename:
		return op.checkPlace()
	}
	return nil
}

func (op *Op) checkInode(log refs.Log) error {
	// A repair stands in for an inode that another member made.
	if log.Kind() != refs.FixLog && !op.Ino.MadeBy(log.Member, op.Nonce) {
		return errors.New("an i-number is not its creator's")
	}
	if (op.Ino.Type() == Symlink) != (op.Target != "") || len(op.Target) > MaxTarget || strings.Contains(op.Target, "\x00") {
		return fmt.Errorf("a symlink's target has 1 to %d bytes, and no NUL", MaxTarget)
	}
	return nil
}

func (op *Op) checkWrite() error {
	if op.Ino.Type() != File || op.Content == nil || !op.Content.Valid() {
		return errors.New("a write has no file or no content")
	}
	size := op.Content.Size
	outside := func(s Span) bool { return s.Offset < 0 || s.Length <= 0 || s.Offset > size || s.Length > size-s.Offset }
	badAppend := op.Append && (len(op.Spans) != 1 || op.Spans[0].End() != size)
	if len(op.Spans) > MaxSpans || slices.ContainsFunc(op.Spans, outside) || badAppend {
		return errors.New("a write's ranges do not fit its content")
	}
	return nil
}

func (op *Op) checkPlace() error {
	if op.Ino.Type() == Dir && op.Link != 0 {
		return errors.New("a directory has a second link")
	}
	if op.Kind == Rename || op.From != (Slot{}) {
		if err := op.From.check(); err != nil {
			return err
		}
	}
	return op.At.check()
}

// weight is an upper bound on the encoded size of op.
func (op *Op) weight() int {
	versions := len(op.Supersedes) + len(op.Saw) + len(op.Unreviewed)
	return 256 + 42*versions + 20*len(op.Spans) + len(op.Target) + len(op.At.Name) + len(op.From.Name) + len(op.Key) + len(op.Value)
}
