package fold

import (
	"cmp"
	"encoding/hex"
	"slices"
	"time"

	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"lukechampine.com/blake3"
)

// Entry is what shows under one name. It remembers the versions behind it, so a
// change made through an old entry never hides what has arrived since.
type Entry struct {
	Path Path
	Ino  record.Ino
	Type record.Type
	Size int64
	// Mode holds the twelve permission bits of POSIX.
	Mode  uint32
	Mtime time.Time
	// Owner is nil unless someone has set one.
	Owner  *record.Owner
	Target string
	Nlink  int
	// Author wrote the content that shows.
	Author refs.Key
	// Conflict is set while members' concurrent changes to it are unresolved.
	Conflict bool

	basis Basis
}

// Name returns the last element of the entry's path.
func (e Entry) Name() string { return e.Path.Name() }

// IsDir reports whether e is a directory.
func (e Entry) IsDir() bool { return e.Type == record.Dir }

// Exists is false for the zero Entry.
func (e Entry) Exists() bool { return e.Type != 0 }

// Version is equal on all members, and changes whenever the content is written.
func (e Entry) Version() string {
	enc := &encoder{b: slices.Clone(e.Ino[:])}
	putList(enc, Versions(e.basis.Bodies), enc.version)
	sum := blake3.Sum256(enc.b)
	return hex.EncodeToString(sum[:12])
}

// SetMtime returns the time that was last given to e, which the changes in a
// directory leave alone. It is zero if none was.
func (e Entry) SetMtime() time.Time {
	var last Attr[int64]
	for _, c := range e.basis.Claims {
		if c.Mtime.Compare(last.Stamp) > 0 {
			last = c.Mtime
		}
		if !e.IsDir() {
			break
		}
	}
	if last.IsZero() {
		return time.Time{}
	}
	return time.Unix(0, last.Value)
}

// Plain returns the content of a file, unless concurrent writes have yet to be
// joined into it.
func Plain(e Entry) (c objects.Content, ok bool) {
	if len(e.basis.Bodies) > 0 {
		c = e.basis.Bodies[0].Content
	}
	return c, e.basis.merge == nil
}

// ModeOf returns the mode that shows.
func ModeOf(n *Node) uint32 {
	switch {
	case n.Ino.Type() == record.Symlink:
		return 0o777
	case len(n.Modes) > 0:
		return n.Modes[0].Value & 0o7777
	case n.Ino.Type() == record.Dir:
		return 0o755
	}
	return 0o644
}

// SafeMode returns e's mode, without setuid and setgid unless self gave the file
// both its bytes and its mode.
func SafeMode(e Entry, self refs.Key) uint32 {
	const setID = 0o6000
	if e.Type != record.File || e.Mode&setID == 0 {
		return e.Mode
	}
	own := e.basis.Claims[0].Modes[0].Log.Member == self
	if own && !slices.ContainsFunc(e.basis.Bodies, func(b Body) bool { return b.Log.Member != self }) {
		return e.Mode
	}
	return e.Mode &^ setID
}

// CopyMode returns the mode for a copy of e that the open record makes. Without it
// another member's setuid file would pass for the writer's own.
func (s *State) CopyMode(e Entry) uint32 { return SafeMode(e, s.draft.Log.Member) }

// Derive returns the entry that claims make at path. It reorders claims.
func (s *State) Derive(path Path, claims, rivals []Claim) (Entry, error) {
	isDir := claims[0].Ino.Type() == record.Dir
	slices.SortFunc(claims, func(a, b Claim) int {
		if isDir { // the oldest, so that a directory seldom changes its number
			return cmp.Or(a.Birth.Compare(b.Birth), a.Ino.Compare(b.Ino))
		}
		return cmp.Or(b.latest().Compare(a.latest()), a.Ino.Compare(b.Ino), cmp.Compare(a.Here.Link, b.Here.Link))
	})
	e := Entry{Path: path, Type: claims[0].Ino.Type(), basis: Basis{Claims: claims, Rivals: rivals}}
	if e.Type < record.File || e.Type > record.Symlink {
		return Entry{}, damaged(inoKey(keyNode, claims[0].Ino))
	}
	if e.Type == record.File {
		if err := s.setContent(&e.basis); err != nil {
			return Entry{}, err
		}
	}
	if claims[0].Here.Revived && !revivalCounts(e.basis, claims[0]) { // so that changes go to the one that stays
		if i := slices.IndexFunc(claims, func(c Claim) bool { return !c.Here.Revived && e.basis.Shows(c) }); i > 0 {
			claims[0], claims[i] = claims[i], claims[0]
		}
	}
	e.setAttrs()
	shared := len(claims) > 1 || len(rivals) > 0
	if !s.skipConflicts && (shared || claims[0].suspect()) {
		clashes, err := s.clashes(e, false)
		if err != nil {
			return Entry{}, err
		}
		e.Conflict = len(clashes) > 0
	}
	return e, nil
}

func (e *Entry) setAttrs() {
	first := e.basis.Claims[0]
	e.Ino = first.Ino
	e.Mode = ModeOf(first.Node)
	e.Nlink = max(1, len(first.Shown))
	e.Target, e.Size = first.Target, int64(len(first.Target))
	if len(first.Owners) > 0 {
		e.Owner = new(first.Owners[0].Value)
	}
	if bodies := e.basis.Bodies; len(bodies) > 0 {
		e.Size, e.Author = bodies[0].Content.Size, bodies[0].Log.Member
		if e.basis.merge != nil {
			e.Size = e.basis.merge.size
		}
	} else if !first.Birth.IsZero() {
		e.Author = first.Birth.Log.Member
	} else if !first.Touched.IsZero() {
		e.Author = first.Touched.Log.Member
	}
	var last Attr[int64]
	for _, c := range e.basis.Claims {
		if c.Mtime.Compare(last.Stamp) > 0 {
			last = c.Mtime
		}
		if c.Touched.Compare(last.Stamp) > 0 {
			last = Attr[int64]{c.Touched, c.Touched.Time}
		}
		if !e.IsDir() {
			break
		}
	}
	e.Mtime = time.Unix(0, last.Value)
}

// setContent works out which bodies the visible bytes stand for, and how they merge.
func (s *State) setContent(b *Basis) (err error) {
	own := b.Claims[0].Live()
	b.Bodies = own
	if len(own) == 0 || len(own) == 1 && len(b.Claims) == 1 {
		return nil
	}
	all := slices.Clone(own)
	for _, c := range b.Claims[1:] {
		for _, body := range c.Live() { // two links of one file may share the name
			if !(Basis{Bodies: all}).Has(body) {
				all = append(all, body)
			}
		}
	}
	// A namesake that does not fit must not undo the merge of the file's own writes.
	for _, bodies := range [][]Body{all, own} {
		b.Bodies = bodies
		b.merge, err = s.merge(b.Bodies)
		if b.merge != nil || err != nil {
			return err
		}
	}
	b.Bodies = slices.DeleteFunc(all, func(other Body) bool { return !other.Content.Same(own[0].Content) })
	return nil
}
