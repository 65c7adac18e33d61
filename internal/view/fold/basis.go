package fold

import (
	"cmp"
	"slices"

	"example.org/ivy/internal/view/record"
)

// Claim is a node at one of its names.
type Claim struct {
	*Node
	Here Shown
}

// Place returns the value of the link's register that counts.
func (c Claim) Place() Place { return c.Winner(c.Here.Link) }

// Live returns the bodies that count, which are the same under all of a file's
// names. If someone removed each of those, they are the ones that no remover had seen.
func (c Claim) Live() []Body {
	if len(c.Bodies) > 1 && c.everyNameRemoved() {
		if unseen := slices.DeleteFunc(slices.Clone(c.Bodies), func(b Body) bool { return c.seen(b.Stamp) }); len(unseen) > 0 {
			return unseen
		}
	}
	return c.Bodies
}

// everyNameRemoved reports whether each link that shows does so despite a removal.
func (n *Node) everyNameRemoved() bool {
	gone := map[record.LinkID]bool{}
	for _, p := range n.Places {
		if p.Gone {
			gone[p.Link] = true
		}
	}
	return !slices.ContainsFunc(n.Shown, func(s Shown) bool { return !gone[s.Link] })
}

// latest returns the last operation that gave c its content or its name.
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
