// Package share is what a program outside the daemon can do with files: the holder of a
// link, a client of the HTTP gateway, or a Go program. [Files] is implemented once, in
// package home/scope, and carried over a stream by package share/wire.
//
// The public package client builds on this one, so nothing here may import the store.
package share

import (
	"context"
	"hash"
	"io"
	"time"

	"lukechampine.com/blake3"
)

// Path is absolute, and starts at the root of a [Files], which it never leaves. Its names
// are bytes, not text.
type Path string

// Version changes whenever the content of a file is written. It is opaque.
type Version string

// Absent is the version of a path that does not exist.
const Absent Version = "absent"

// Moment names one state of a [Files], for as long as that is open. The empty one is the
// present.
type Moment string

// Digest is the BLAKE3 of some bytes.
type Digest [32]byte

// NewHash returns a hash whose sum is a [Digest].
func NewHash() hash.Hash { return blake3.New(len(Digest{}), nil) }

// Type says what an entry is.
type Type string

// The types of entry.
const (
	File    Type = "file"
	Dir     Type = "dir"
	Symlink Type = "symlink"
)

// Files is a tree of files: a whole view, or what a link shows. Its methods may be called
// at once from many goroutines. Errors carry a [fault.Kind], and wrap the errno that a
// local disk would give.
type Files interface {
	// Info says what the caller may do.
	Info(ctx context.Context) (Info, error)
	// Hold returns a name for the present state, so that several calls see the same files.
	Hold(ctx context.Context) (Moment, error)
	// List visits entries: a directory before what it holds, and those sorted by name.
	List(ctx context.Context, q Query, visit func(Entry) error) error
	// Read sends parts of files to a sink, in order.
	Read(ctx context.Context, at Moment, parts []Part, to Sink) error
	// Apply makes one atomic change. It takes steps until next returns io.EOF, and reads the
	// data of each to its end before it takes another. After any other error nothing changes.
	Apply(ctx context.Context, c Change, next func() (Step, error)) (Applied, error)
	// Watch visits what changes at or under a path, until ctx ends or visit fails. The
	// first event has no changes, and says that the watch is in place.
	Watch(ctx context.Context, q WatchQuery, visit func(Event) error) error
}

// Info describes a [Files].
type Info struct {
	// Name is the last name of the root, which is empty for a whole view.
	Name string `cbor:"1,keyasint"`
	// Type is that of the root. If it is a file, "/" is that file.
	Type     Type `cbor:"2,keyasint"`
	Writable bool `cbor:"3,keyasint"`
	// Frozen is set if the files never change.
	Frozen bool `cbor:"4,keyasint"`
}

// Entry is a file, directory or symlink.
type Entry struct {
	// Path starts with the one that was asked for, whatever symlinks that went through.
	Path Path  `cbor:"1,keyasint"`
	Type Type  `cbor:"2,keyasint"`
	Size int64 `cbor:"3,keyasint"`
	// Mode holds the permission bits of POSIX.
	Mode uint32 `cbor:"4,keyasint"`
	// Mtime is in nanoseconds since 1970.
	Mtime   int64   `cbor:"5,keyasint"`
	Version Version `cbor:"6,keyasint"`
	Target  string  `cbor:"7,keyasint,omitempty"`
	// Author is the name of the member who wrote it. A link shows none.
	Author   string `cbor:"8,keyasint,omitempty"`
	Conflict bool   `cbor:"9,keyasint,omitempty"`
}

// ModTime returns e.Mtime as a time.
func (e Entry) ModTime() time.Time { return time.Unix(0, e.Mtime) }

// Depth says how far a listing goes below its path.
type Depth int

// The depths.
const (
	Itself   Depth = 0
	Children Depth = 1
	All      Depth = 2
)

// Query asks for the entry at a path, which comes first, and for those below it.
type Query struct {
	At    Moment `cbor:"1,keyasint,omitempty"`
	Path  Path   `cbor:"2,keyasint"`
	Depth Depth  `cbor:"3,keyasint"`
	// Follow follows a symlink at the end of Path. Those on the way are always followed,
	// and those below never.
	Follow bool `cbor:"4,keyasint,omitempty"`
}

// ToEnd is the length of a part that ends with its file.
const ToEnd = -1

// MaxParts is the most parts that one read may have.
const MaxParts = 1024

// Part is a range of a file. Symlinks are followed.
type Part struct {
	Path Path `cbor:"1,keyasint"`
	// Version, if set, fails the part unless the file has it.
	Version Version `cbor:"2,keyasint,omitempty"`
	Offset  int64   `cbor:"3,keyasint,omitempty"`
	Length  int64   `cbor:"4,keyasint"`
	// Have, if set, says that the caller has the first Offset bytes, with this digest. If
	// the file starts otherwise, Length bytes are sent from its start.
	Have *Digest `cbor:"5,keyasint,omitempty"`
}

// Sink takes what [Files.Read] sends. Each part gets either Fail, or Begin, its bytes and
// End. A Fail may also take the place of End. An error from the sink ends the read.
type Sink interface {
	// Begin says that the bytes of the next part follow, from this offset.
	Begin(e Entry, offset int64) error
	io.Writer
	// End says that they were whole, and verified.
	End() error
	Fail(err error) error
}

// Change is what the steps of [Files.Apply] share.
type Change struct {
	Message string `cbor:"1,keyasint,omitempty"`
	// DryRun reports what the steps would do, and keeps nothing.
	DryRun bool `cbor:"2,keyasint,omitempty"`
	// Strict refuses to touch a path in conflict.
	Strict bool `cbor:"3,keyasint,omitempty"`
}

// Op says what a step does.
type Op string

// The operations. Each names its result exactly: none goes inside a directory that is there.
const (
	// Put stores Data as the file at Path. It follows a symlink there, unless Replace is set.
	Put Op = "put"
	// Append adds Data to a file, which it makes if need be.
	Append Op = "append"
	// Mkdir makes a directory. With Parents or Replace, one that exists will do.
	Mkdir Op = "mkdir"
	// Link makes a symlink to Target.
	Link Op = "symlink"
	// Move renames Path to To, as rename(2) does. Copy copies a file or a tree there.
	Move Op = "move"
	Copy Op = "copy"
	// Remove removes a file or an empty directory or, with Recursive, a tree.
	Remove Op = "remove"
	// SetAttrs sets Mode and Mtime.
	SetAttrs Op = "attrs"
	// Expect changes nothing, and only checks IfVersion.
	Expect Op = "expect"
)

// MaxSteps is the most steps that one change may have.
const MaxSteps = 200_000

// Step is one part of a change. Each sees what those before it did.
type Step struct {
	Op     Op     `cbor:"1,keyasint"`
	Path   Path   `cbor:"2,keyasint"`
	To     Path   `cbor:"3,keyasint,omitempty"`
	Target string `cbor:"4,keyasint,omitempty"`
	// IfVersion, if set, refuses the change unless Path has this version, or is [Absent].
	// For Move and Copy, ToVersion does so for To.
	IfVersion Version `cbor:"5,keyasint,omitempty"`
	ToVersion Version `cbor:"6,keyasint,omitempty"`
	// Mode and Mtime are left as they are, or get the usual values, if they are nil.
	Mode  *uint32 `cbor:"7,keyasint,omitempty"`
	Mtime *int64  `cbor:"8,keyasint,omitempty"`
	// Parents makes the directories above the result.
	Parents bool `cbor:"9,keyasint,omitempty"`
	// Replace removes a file or symlink that is in the way. With Recursive, so it does a directory.
	Replace   bool `cbor:"10,keyasint,omitempty"`
	Recursive bool `cbor:"11,keyasint,omitempty"`
	// Force has Remove pass over a path that does not exist.
	Force bool `cbor:"12,keyasint,omitempty"`
	// Data is for Put and Append. Nil is empty.
	Data io.Reader `cbor:"-"`
}

// Action says what happened to a path, in the words of `ivy log`: add, modify, delete,
// rename, attrs or resolve. An event may also have conflict.
type Action string

// The actions.
const (
	Added      Action = "add"
	Modified   Action = "modify"
	Deleted    Action = "delete"
	Renamed    Action = "rename"
	Retouched  Action = "attrs"
	Resolved   Action = "resolve"
	Conflicted Action = "conflict"
)

// Outcome is what one step did.
type Outcome struct {
	// Action is empty if the step changed nothing.
	Action Action `cbor:"1,keyasint,omitempty"`
	// Version is that of the file which the step wrote.
	Version Version `cbor:"2,keyasint,omitempty"`
}

// Applied is the result of a change, which is on the disk of the home.
type Applied struct {
	// Record is empty if nothing changed.
	Record   string    `cbor:"1,keyasint,omitempty"`
	Outcomes []Outcome `cbor:"2,keyasint"`
	// Warnings are for the user: the change stands.
	Warnings []string `cbor:"3,keyasint,omitempty"`
}

// WatchQuery asks for events.
type WatchQuery struct {
	Path Path `cbor:"1,keyasint"`
	// Since, if set, is the Record of an earlier event, after which this watch starts.
	Since string `cbor:"2,keyasint,omitempty"`
}

// Event is what one record changed.
type Event struct {
	Record string `cbor:"1,keyasint,omitempty"`
	// Author is a member's name. A link shows none.
	Author string `cbor:"2,keyasint,omitempty"`
	// Time is in nanoseconds since 1970.
	Time    int64     `cbor:"3,keyasint,omitempty"`
	Changes []Changed `cbor:"4,keyasint,omitempty"`
}

// Changed is one path of an event. What is moved across the edge of a link is added or deleted.
type Changed struct {
	Action Action `cbor:"1,keyasint"`
	Path   Path   `cbor:"2,keyasint"`
	From   Path   `cbor:"3,keyasint,omitempty"`
	Type   Type   `cbor:"4,keyasint,omitempty"`
}
