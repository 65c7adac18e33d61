package fold

import (
	"cmp"
	"slices"

	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Origin is an applied record.
type Origin struct {
	refs.Tip
	// Depth exceeds that of every record which this one had seen.
	Depth uint64
	Time  int64
}

// Compare orders records in a way that agrees with what each had seen.
func (o *Origin) Compare(other *Origin) int {
	if o.Depth != other.Depth {
		return cmp.Compare(o.Depth, other.Depth)
	}
	return cmp.Or(o.Log.Compare(other.Log), o.Record.Compare(other.Record))
}

// Stamp is an applied operation. The zero Stamp comes before all others.
type Stamp struct {
	*Origin
	Op uint32
}

// IsZero reports whether s stands for no operation.
func (s Stamp) IsZero() bool { return s.Origin == nil }

// Version returns the name by which later operations supersede this one.
func (s Stamp) Version() record.Version { return record.Version{Record: s.Record, Op: s.Op} }

// Compare orders operations. Where one value must win, the greater does.
func (s Stamp) Compare(other Stamp) int {
	switch {
	case s.Origin == other.Origin:
		return cmp.Compare(s.Op, other.Op)
	case s.IsZero():
		return -1
	case other.IsZero():
		return 1
	}
	return cmp.Or(s.Origin.Compare(other.Origin), cmp.Compare(s.Op, other.Op))
}

func (s Stamp) stamp() Stamp { return s }

func later(a, b Stamp) Stamp {
	if a.Compare(b) >= 0 {
		return a
	}
	return b
}

// Stamped is a value in a register.
type Stamped interface{ stamp() Stamp }

// Versions names the operations behind values.
func Versions[T Stamped](values []T) []record.Version {
	var out []record.Version
	for _, v := range values {
		out = append(out, v.stamp().Version())
	}
	return out
}

// Place is where an operation put a link or, if Gone, where it removed it.
type Place struct {
	Stamp
	Link                      record.LinkID
	At, From                  record.Slot
	Gone, Exclusive, Absorbed bool
	Saw                       []record.Version
}

// Body is what a write left in a file.
type Body struct {
	Stamp
	Content objects.Content
	// Partial is set if the write changed only some ranges.
	Partial    bool
	Unreviewed []record.Version
}

// Attr is a mode, an owner or a time.
type Attr[T comparable] struct {
	Stamp
	Value T
}

// Shown is a name under which a node is visible.
type Shown struct {
	Link record.LinkID
	At   record.Slot
	// Revived is set if the link was removed by someone who had not seen all that
	// the node holds.
	Revived bool
}

// Node holds the registers of one inode, each with its winner first. A Node is
// never changed once others can see it.
type Node struct {
	Ino    record.Ino
	Birth  Stamp // zero if no Inode operation counts
	Target string
	Places []Place
	Bodies []Body
	Modes  []Attr[uint32]
	Owners []Attr[record.Owner]
	// Mtime is the last time that was set, and Touched the last change that set none.
	Mtime   Attr[int64]
	Touched Stamp

	// Detour and Shown are derived. A directory with a detour would be its own
	// ancestor at the place that won.
	Detour record.Slot
	Shown  []Shown
}

// PlacesOf returns the register of one link.
func (n *Node) PlacesOf(link record.LinkID) []Place {
	if len(n.Places) == 1 && n.Places[0].Link == link {
		return n.Places
	}
	return slices.DeleteFunc(slices.Clone(n.Places), func(p Place) bool { return p.Link != link })
}

// Winner returns the place of a link that counts: the latest that is not a
// removal or, failing that, the latest. It is zero if the link has none.
func (n *Node) Winner(link record.LinkID) (winner Place) {
	for _, p := range n.Places {
		if p.Link == link && !p.Gone {
			return p
		}
		if p.Link == link && winner.IsZero() {
			winner = p
		}
	}
	return winner
}

// Removed reports whether n has had links, and all of them were removed.
func (n *Node) Removed() bool {
	return len(n.Places) > 0 && !slices.ContainsFunc(n.Places, func(p Place) bool { return !p.Gone })
}

// Facts returns the stamps of n's contents and attributes: what a removal must
// have seen to take effect.
func (n *Node) Facts() []Stamp {
	stamps := make([]Stamp, 0, 3)
	for _, b := range n.Bodies {
		stamps = append(stamps, b.Stamp)
	}
	for _, a := range n.Modes {
		stamps = append(stamps, a.Stamp)
	}
	for _, a := range n.Owners {
		stamps = append(stamps, a.Stamp)
	}
	return stamps
}

// Unseen returns the facts that no removal of n names.
func (n *Node) Unseen() []Stamp { return slices.DeleteFunc(n.Facts(), n.seen) }

// seen reports whether a removal of n names a fact.
func (n *Node) seen(fact Stamp) bool {
	return slices.ContainsFunc(n.Places, func(p Place) bool {
		return slices.ContainsFunc(p.Saw, func(v record.Version) bool { return v.In(p.Record) == fact.Version() })
	})
}

// LastPlace returns where n shows or was last seen. It is zero if n has no links.
func (n *Node) LastPlace() record.Slot {
	switch {
	case len(n.Shown) > 0:
		return n.Shown[0].At
	case n.Detour != record.Slot{}:
		return n.Detour
	case len(n.Places) > 0:
		return n.Winner(n.Places[0].Link).At
	}
	return record.Slot{}
}

// suspect reports whether n may be in conflict. It is quick, and errs on the side of a
// conflict.
func (n *Node) suspect() bool {
	if len(n.Shown) == 0 && n.Ino != record.Root {
		return false
	}
	rivalValues := len(n.Bodies) > 1 || differ(n.Modes) || differ(n.Owners)
	unreviewed := len(n.Bodies) == 1 && len(n.Bodies[0].Unreviewed) > 0
	if rivalValues || unreviewed || n.Detour != (record.Slot{}) {
		return true
	}
	if len(n.Shown) == 0 || len(n.Shown) == len(n.Places) || n.Shown[0].Revived {
		return len(n.Shown) > 0 && n.Shown[0].Revived
	}
	at := map[record.LinkID]record.Slot{}
	for _, s := range n.Shown {
		at[s.Link] = s.At
	}
	return slices.ContainsFunc(n.Places, func(p Place) bool {
		winner, shows := at[p.Link]
		return shows && (p.Gone || p.At != winner)
	})
}

func differ[T comparable](attrs []Attr[T]) bool {
	return slices.ContainsFunc(attrs, func(a Attr[T]) bool { return a.Value != attrs[0].Value })
}

// ShownMtime returns the time that a file shows, which a repair should not move.
func (n *Node) ShownMtime() int64 {
	switch {
	case n.Touched.Compare(n.Mtime.Stamp) > 0:
		return n.Touched.Time
	case n.Mtime.IsZero() && len(n.Places) > 0:
		return n.Places[0].Time
	}
	return n.Mtime.Value
}
