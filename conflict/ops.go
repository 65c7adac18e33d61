package conflict

import (
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

// apply adds an operation, marked as part of a resolution.
func (r resolution) apply(op record.Op) error {
	op.Resolves = true
	return r.tx.Apply(op)
}

// named returns the versions that the conflict was listed with, and those that the
// transaction has added to the register.
func named[T fold.Stamped](listed, now []T) []record.Version {
	versions := fold.Versions(listed)
	for _, v := range fold.Versions(now) {
		if v.Record.IsZero() {
			versions = appendNew(versions, v)
		}
	}
	return versions
}

// placesHere returns the places that put c where it shows, and its removals. It leaves
// out the rival names of c, which are a conflict of their own.
func placesHere(c fold.Claim) []fold.Place {
	return slices.DeleteFunc(slices.Clone(c.PlacesOf(c.Here.Link)), func(p fold.Place) bool { return !p.Gone && p.At != c.Place().At })
}

// seenBy returns what the removals among places had seen.
func seenBy(places []fold.Place) (versions []record.Version) {
	for _, p := range places {
		for _, v := range p.Saw {
			versions = appendNew(versions, v.In(p.Record))
		}
	}
	return versions
}

// place applies an operation on c's link that supersedes places.
func (r resolution) place(c fold.Claim, op record.Op, places []fold.Place) error {
	now, err := r.tx.Folded().Node(c.Ino)
	if err != nil {
		return err
	}
	op.Ino, op.Link = c.Ino, c.Here.Link
	op.Supersedes = named(places, now.PlacesOf(c.Here.Link))
	return r.apply(op)
}

// keep confirms c where it shows.
func (r resolution) keep(c fold.Claim) error {
	if err := r.keepParents(c.Here.At.Dir); err != nil {
		return err
	}
	return r.place(c, record.Op{Kind: record.Link, At: c.Here.At, Exclusive: c.Place().Exclusive}, placesHere(c))
}

// move gives c one name, in place of all that members asked for.
func (r resolution) move(c fold.Claim, to tree.Slot, exclusive bool) error {
	if err := r.keepParents(to.Dir); err != nil {
		return err
	}
	return r.place(c, record.Op{Kind: record.Rename, At: to, From: c.Here.At, Exclusive: exclusive}, c.PlacesOf(c.Here.Link))
}

// keepParents brings back the removed directories on the way to something that
// stays. Each would otherwise become a conflict. One that already is keeps its own.
func (r resolution) keepParents(dir tree.Ino) error {
	for range tree.MaxDepth {
		n, err := r.tx.Folded().Node(dir)
		if err != nil || !n.Removed() {
			return err
		}
		if open, err := r.disputed(dir); open || err != nil {
			return err
		}
		at := n.LastPlace()
		if err := r.apply(record.Op{Kind: record.Link, Ino: dir, At: at, Supersedes: fold.Versions(n.Places)}); err != nil {
			return err
		}
		dir = at.Dir
	}
	return nil
}

// disputed reports whether the removal of dir was listed as a conflict.
func (r resolution) disputed(dir tree.Ino) (bool, error) {
	entries, err := r.state.Find(dir)
	if len(entries) == 0 || !entries[0].Conflict {
		return false, err
	}
	clashes, err := r.state.Folded().Clashes(entries[0])
	return slices.ContainsFunc(clashes, func(c fold.Clash) bool { return c.Kind == fold.DeleteEdit && c.Sides[0].Claim.Ino == dir }), err
}

// remove unlinks c with all that it held when the conflict was listed.
func (r resolution) remove(c fold.Claim, places []fold.Place) error {
	if c.Ino.Type() == tree.Dir {
		if err := r.empty(c); err != nil {
			return err
		}
	}
	now, err := r.tx.Folded().Node(c.Ino)
	if err != nil {
		return err
	}
	saw := seenBy(places)
	for _, v := range named(c.Facts(), now.Facts()) {
		saw = appendNew(saw, v)
	}
	return r.place(c, record.Op{Kind: record.Unlink, At: c.Here.At, Saw: saw}, places)
}

// empty removes the entries of one directory, and none of a namesake's.
func (r resolution) empty(dir fold.Claim) error {
	alone, err := r.state.Folded().Derive("/", []fold.Claim{dir}, nil)
	if err != nil {
		return err
	}
	for child, err := range r.state.List(alone) {
		if err != nil {
			return err
		}
		for _, c := range fold.BasisOf(child).Claims {
			if err := r.remove(c, placesHere(c)); err != nil {
				return err
			}
		}
	}
	return nil
}
