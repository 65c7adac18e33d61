package fold

import (
	"cmp"
	"encoding/hex"
	"slices"
	"time"

	"example.org/ivy/internal/record"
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

// Claim is a node at one of its names.
type Claim struct {
	*Node
	Here Shown
}

// Place returns the value of the link's register that counts.
func (c Claim) Place() Place { return c.Winner(c.Here.Link) }

// Live returns the bodies that count. If someone removed the link, those are the
// ones that they had not seen.
func (c Claim) Live() []Body {
	if len(c.Bodies) > 1 && slices.ContainsFunc(c.Places, func(p Place) bool { return p.Gone && p.Link == c.Here.Link }) {
		if unseen := slices.DeleteFunc(slices.Clone(c.Bodies), func(b Body) bool { return c.seen(b.Stamp) }); len(unseen) > 0 {
			return unseen
		}
	}
	return c.Bodies
}

func (c Claim) latest() Stamp {
	stamp := c.Birth
	if live := c.Live(); len(live) > 0 {
		stamp = live[0].Stamp
	}
	if c.Here.Revived {
		return stamp
	}
	return later(stamp, c.Place().Stamp)
}

// Basis is what an entry is derived from.
type Basis struct {
	// Claims share the name, the one that shows first. All are directories, which
	// show as one, or none is.
	Claims []Claim
	// Bodies are the versions that the visible bytes stand for.
	Bodies []Body
	// Rivals are the files that have the name of this directory, or the reverse.
	Rivals []Claim
	merge  *merge
}

// BasisOf returns what e is derived from. It must not be changed.
func BasisOf(e Entry) Basis { return e.basis }

// Shows reports whether nothing of c is hidden behind the visible bytes.
func (b Basis) Shows(c Claim) bool {
	first := b.Claims[0]
	if c.Ino.Type() != first.Ino.Type() || c.Target != first.Target {
		return false
	}
	return !slices.ContainsFunc(c.Live(), func(body Body) bool { return !b.Has(body) })
}

// Has reports whether body is among those that the visible bytes stand for.
func (b Basis) Has(body Body) bool {
	return slices.ContainsFunc(b.Bodies, func(other Body) bool { return other.Compare(body.Stamp) == 0 })
}

// Unreviewed returns the ranged writes that were merged and await a resolution.
func (b Basis) Unreviewed() (versions []record.Version) {
	for _, body := range b.Bodies {
		for _, v := range body.Unreviewed {
			versions = append(versions, v.In(body.Record))
		}
	}
	if b.merge != nil && b.merge.review {
		versions = append(versions, Versions(b.Bodies)...)
	}
	slices.SortFunc(versions, func(a, b record.Version) int { return cmp.Or(a.Record.Compare(b.Record), cmp.Compare(a.Op, b.Op)) })
	return slices.Compact(versions)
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

// Derive returns the entry that claims make at path. It reorders claims.
func (s *State) Derive(path Path, claims, rivals []Claim) (Entry, error) {
	isDir := claims[0].Ino.Type() == record.Dir
	slices.SortFunc(claims, func(a, b Claim) int {
		if isDir { // the oldest, so that a directory seldom changes its number
			return cmp.Or(a.Birth.Compare(b.Birth), a.Ino.Compare(b.Ino))
		}
		return cmp.Or(b.latest().Compare(a.latest()), a.Ino.Compare(b.Ino), cmp.Compare(a.Here.Link, b.Here.Link))
	})
	first := claims[0]
	e := Entry{
		Path: path, Ino: first.Ino, Type: first.Ino.Type(), Target: first.Target, Size: int64(len(first.Target)),
		Nlink: max(1, len(first.Shown)), basis: Basis{Claims: claims, Rivals: rivals},
	}
	if e.Type < record.File || e.Type > record.Symlink {
		return Entry{}, damaged(inoKey(keyNode, e.Ino))
	}
	e.setAttrs()
	if e.Type == record.File {
		if err := s.setContent(&e); err != nil {
			return Entry{}, err
		}
	}
	if len(claims) > 1 || len(rivals) > 0 || first.suspect() {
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
	e.Mode = ModeOf(first.Node)
	if len(first.Owners) > 0 {
		e.Owner = new(first.Owners[0].Value)
	}
	if !first.Birth.IsZero() {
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

func (s *State) setContent(e *Entry) (err error) {
	b := &e.basis
	if b.Bodies = b.Claims[0].Live(); len(b.Bodies) == 0 {
		return nil
	}
	winner := b.Bodies[0]
	if len(b.Claims) > 1 || len(b.Bodies) > 1 {
		all := slices.Clone(b.Bodies)
		for _, c := range b.Claims[1:] {
			for _, body := range c.Live() { // two links of one file may share the name
				if !(Basis{Bodies: all}).Has(body) {
					all = append(all, body)
				}
			}
		}
		if b.merge, err = s.merge(all); err != nil {
			return err
		}
		if b.Bodies = all; b.merge == nil {
			b.Bodies = slices.DeleteFunc(all, func(other Body) bool { return !other.Content.Same(winner.Content) })
		}
	}
	if e.Size, e.Author = winner.Content.Size, winner.Log.Member; b.merge != nil {
		e.Size = b.merge.size
	}
	return nil
}
