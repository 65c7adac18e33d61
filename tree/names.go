package tree

import (
	"iter"
	"slices"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
)

// Remove removes a file, symlink or empty directory, with every side of a conflict.
func (tx *Txn) Remove(e Entry) error {
	if e.IsDir() && e.Ino != record.Root {
		for _, err := range tx.Names(e) {
			if err != nil {
				return err
			}
			return refuse(e.Path, syscall.ENOTEMPTY)
		}
	}
	return tx.Unlink(e)
}

// Unlink is [Txn.Remove] that does not look into a directory. One that still has
// entries stays for their sake, as a conflict.
func (tx *Txn) Unlink(e Entry) error {
	if e.Ino == record.Root {
		return fault.Usage.Errorf("the root of a view cannot be removed: %w", syscall.EBUSY)
	}
	for _, c := range fold.BasisOf(e).Claims {
		if err := tx.unlink(c, c.PlacesOf(c.Here.Link), c.Facts(), false); err != nil {
			return err
		}
	}
	return nil
}

// RemoveAll removes e and all under it. Of the root it removes the entries.
func (tx *Txn) RemoveAll(e Entry) error {
	// A file can surface when the directory that had its name goes.
	for again := e.IsDir(); again; {
		again = false
		for child, err := range tx.listBefore(e) {
			if err != nil {
				return err
			}
			again = again || child.Conflict
			child.Path = "/" // so that memory does not grow with the square of the depth
			if err := tx.RemoveAll(child); err != nil {
				return err
			}
		}
	}
	if e.Ino == record.Root {
		return nil
	}
	return tx.Unlink(e)
}

// fewEntries is how many entries are cheaper to hold than a fixed state is to make.
const fewEntries = 256

// listBefore yields the entries that dir has now, whatever is changed meanwhile.
func (tx *Txn) listBefore(dir Entry) iter.Seq2[Entry, error] {
	var entries []Entry
	for e, err := range tx.List(dir) {
		if err != nil {
			return func(yield func(Entry, error) bool) { yield(Entry{}, err) }
		}
		if len(entries) == fewEntries {
			return tx.applier.Fixed().List(dir)
		}
		entries = append(entries, e)
	}
	return func(yield func(Entry, error) bool) {
		for _, e := range entries {
			if !yield(e, nil) {
				return
			}
		}
	}
}

// Displace removes what shows at e, to make way for a new version under its name.
// The hidden sides of a conflict stay, and so does the conflict.
func (tx *Txn) Displace(e Entry) error {
	b := fold.BasisOf(e)
	if e.IsDir() {
		return tx.Remove(e)
	}
	for _, c := range b.Claims {
		if c.Ino != e.Ino && !b.Shows(c) {
			continue
		}
		saw := slices.DeleteFunc(c.Facts(), func(fact fold.Stamp) bool {
			return slices.ContainsFunc(c.Live(), func(body fold.Body) bool { return body.Stamp == fact && !b.Has(body) })
		})
		if err := tx.unlink(c, placesHere(c), saw, false); err != nil {
			return err
		}
	}
	return nil
}

// absorb removes the namesakes of a file that have nothing more to show, which
// would otherwise look like rivals once it changes. It returns the other claims.
func (tx *Txn) absorb(e Entry) (rest []fold.Claim, err error) {
	b := fold.BasisOf(e)
	for _, c := range b.Claims {
		// One that was also renamed would turn up under its other name.
		renamed := slices.ContainsFunc(c.PlacesOf(c.Here.Link), func(p fold.Place) bool { return !p.Gone && p.At != c.Here.At })
		bothExclusive := c.Place().Exclusive && b.Claims[0].Place().Exclusive
		if c.Ino == e.Ino || !b.Shows(c) || renamed || bothExclusive {
			rest = append(rest, c)
		} else if err := tx.unlink(c, placesHere(c), c.Facts(), true); err != nil {
			return nil, err
		}
	}
	return rest, nil
}

// placesHere returns the places that put c where it shows.
func placesHere(c fold.Claim) []fold.Place {
	return slices.DeleteFunc(slices.Clone(c.PlacesOf(c.Here.Link)), func(p fold.Place) bool { return p.Gone || p.At != c.Here.At })
}

// unlink removes the link of c at places. The removal says that it has seen the contents
// and attributes in saw.
func (tx *Txn) unlink(c fold.Claim, places []fold.Place, saw []fold.Stamp, absorbed bool) error {
	now, err := tx.folded.Node(c.Ino)
	if err != nil {
		return err
	}
	op := record.Op{Kind: record.Unlink, At: c.Here.At, Saw: union(fold.Versions(saw), own(now.Facts())), Absorbed: absorbed}
	// With every body named, the file's other names would show the removed ones again.
	otherName := func(s fold.Shown) bool { return s.Link != c.Here.Link && !s.Revived }
	if live := c.Live(); len(live) < len(c.Bodies) && slices.ContainsFunc(now.Shown, otherName) {
		staying := fold.Versions(live)
		op.Saw = slices.DeleteFunc(op.Saw, func(v record.Version) bool { return slices.Contains(staying, v) })
	}
	for _, p := range places { // what the removals that this one replaces had seen
		for _, v := range p.Saw {
			op.Saw = union(op.Saw, []record.Version{v.In(p.Record)})
		}
	}
	return tx.place(c, op, places)
}

// place applies an operation on c's link that supersedes places.
func (tx *Txn) place(c fold.Claim, op record.Op, places []fold.Place) error {
	if c.Ino.Type() == Dir {
		if err := tx.pinLosers(c.Ino); err != nil {
			return err
		}
	}
	now, err := tx.folded.Node(c.Ino)
	if err != nil {
		return err
	}
	op.Ino, op.Link = c.Ino, c.Here.Link
	// A removal in this record stays unless it is named: it holds what was removed.
	standing := slices.DeleteFunc(slices.Clone(now.PlacesOf(c.Here.Link)), func(p fold.Place) bool { return p.Gone })
	op.Supersedes = union(fold.Versions(places), own(standing))
	return tx.Apply(op)
}

// pinLosers holds a directory that lost in a cycle where it shows, before another
// of that cycle moves. Otherwise it would jump. Its own move stays a conflict.
func (tx *Txn) pinLosers(moving Ino) error {
	losers, err := tx.folded.Detoured()
	if len(losers) == 0 || err != nil {
		return err
	}
	cycle, err := tx.folded.Cycle(moving)
	for _, n := range cycle {
		if n.Detour == (Slot{}) || n.Ino == moving {
			continue
		}
		op := record.Op{Kind: record.Rename, Ino: n.Ino, At: n.Detour, From: n.Detour}
		if n.Removed() {
			op = record.Op{Kind: record.Unlink, Ino: n.Ino, At: n.Detour}
		}
		return tx.Apply(op)
	}
	return err
}

// Rename moves e to name in dir, and replaces what is there as POSIX says.
func (tx *Txn) Rename(e, dir Entry, name string) error {
	if _, err := tx.destination(e, dir, name); err != nil {
		return err
	}
	old, err := tx.Child(dir, name)
	moved := fold.BasisOf(e).Claims[0]
	isMoved := func(c fold.Claim) bool { return c.Ino == moved.Ino && c.Here.Link == moved.Here.Link }
	switch {
	case err != nil || old.Ino == e.Ino || slices.ContainsFunc(fold.BasisOf(old).Claims, isMoved):
		return err
	case old.IsDir() && !e.IsDir():
		return refuse(old.Path, syscall.EISDIR)
	case old.Exists() && !old.IsDir() && e.IsDir():
		return refuse(old.Path, syscall.ENOTDIR)
	case old.Exists():
		if err := tx.Displace(old); err != nil {
			return err
		}
	}
	return tx.Move(e, dir, name)
}

// Move is [Txn.Rename] that replaces nothing, as if this member had not seen what
// has the name already.
func (tx *Txn) Move(e, dir Entry, name string) error {
	at, err := tx.destination(e, dir, name)
	if err != nil {
		return err
	}
	claims := fold.BasisOf(e).Claims
	if _, plain := fold.Plain(e); plain && !e.IsDir() {
		claims, err = tx.absorb(e)
		if err != nil {
			return err
		}
	}
	exclusive := 0
	for _, c := range claims {
		if c.Place().Exclusive {
			exclusive++
		}
	}
	for i, c := range slices.Backward(claims) { // the latest to arrive is the one that shows
		// Two directories that are moved to one name were not meant to be one.
		op := record.Op{Kind: record.Rename, At: at, From: c.Here.At, Exclusive: i == 0 && e.IsDir()}
		if exclusive > 1 {
			op.Exclusive = c.Place().Exclusive
		}
		places := placesHere(c)
		if c.Here.Revived && c.Place().Absorbed && len(claims) > 1 {
			places = c.PlacesOf(c.Here.Link) // nobody meant to remove it, so that is no rival
		}
		if err := tx.place(c, op, places); err != nil {
			return err
		}
	}
	return nil
}

// destination returns the slot that e would move to, and refuses a move of a directory
// into itself.
func (tx *Txn) destination(e, dir Entry, name string) (Slot, error) {
	at, err := tx.slot(dir, name)
	if !e.Exists() {
		return at, notFound(e.Path)
	}
	if err != nil || !e.IsDir() {
		return at, err
	}
	claims := fold.BasisOf(e).Claims
	for ino, depth := at.Dir, 0; ino.Type() == Dir && depth <= 4*MaxDepth; depth++ {
		if slices.ContainsFunc(claims, func(c fold.Claim) bool { return c.Ino == ino }) {
			return at, fault.Usage.Errorf("cannot move %s into itself: %w", e.Path, syscall.EINVAL)
		}
		n, err := tx.folded.Node(ino)
		if err != nil {
			return at, err
		}
		ino = n.LastPlace().Dir
	}
	return at, nil
}
