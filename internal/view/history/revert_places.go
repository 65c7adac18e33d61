package history

import (
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

// move takes one link back to where it was.
type move struct {
	link
	now      fold.Place
	to       *fold.Place // nil if it had no place
	replaces []fold.Place
	tried    bool
	done     bool
}

// undoPlaces gives links their old names, and then removes those that had none, so
// that a directory has been emptied by the time its turn comes.
func (r *undoRun) undoPlaces() error {
	var moves []*move
	for _, ino := range r.inos {
		for _, last := range r.last[ino].places {
			m, err := r.planMove(ino, last)
			if err != nil {
				return err
			}
			if m != nil {
				moves = append(moves, m)
				r.moves[m.link] = m
			}
		}
	}
	isFile := func(m *move) bool { return m.ino.Type() != tree.Dir }
	for _, turn := range []func(*move) bool{
		func(m *move) bool { return m.to == nil && isFile(m) },
		func(m *move) bool { return m.to != nil && !isFile(m) },
		func(m *move) bool { return m.to != nil },
		func(*move) bool { return true },
	} {
		for _, m := range moves {
			if turn(m) {
				if err := r.try(m); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func samePlace(a fold.Place, b *fold.Place) bool {
	if b == nil || b.Gone {
		return a.Gone
	}
	return !a.Gone && a.At == b.At
}

// planMove returns nil if the link is to stay as it is.
func (r *undoRun) planMove(ino tree.Ino, last fold.Place) (*move, error) {
	n, err := r.tx.Folded().Node(ino)
	if err != nil {
		return nil, err
	}
	m := &move{link: link{ino, last.Link}, now: n.Winner(last.Link)}
	if n.Detour.Name != "" { // it lost in a cycle, and shows elsewhere
		m.now.At = n.Detour
	}
	places := n.PlacesOf(last.Link)
	var mine []fold.Stamp
	for _, p := range slices.Backward(places) {
		if r.undoes(p.Stamp) {
			mine = append(mine, p.Stamp)
			m.replaces = append(m.replaces, p)
		} else if m.to == nil || m.to.Gone || !p.Gone {
			m.to = &p
		}
	}
	if len(mine) == 0 || m.to == nil {
		from := mine
		m.to, m.replaces = nil, places
		if len(mine) == 0 {
			from = []fold.Stamp{last.Stamp}
		}
		earlier, err := r.earlier(from, func(op *record.Op) bool { return isPlace(op) && op.Link == last.Link })
		if err != nil {
			return nil, err
		}
		if i := slices.IndexFunc(earlier, func(e stamped) bool { return e.op.Kind != record.Unlink }); i >= 0 {
			m.to = new(placeOf(earlier[i].op, earlier[i].Stamp))
		}
		if !slices.ContainsFunc(places, func(p fold.Place) bool { return !samePlace(p, m.to) }) {
			return nil, nil
		}
		// Where others placed it may be the same place, as after another revert.
		if len(mine) == 0 && slices.ContainsFunc(places, func(p fold.Place) bool { return !samePlace(p, &last) }) {
			return nil, r.note(Keep, n)
		}
	}
	if m.to != nil && m.to.Gone {
		m.to = nil
	}
	return m, nil
}

// try carries out a move, once, and notes it if the link has to stay.
func (r *undoRun) try(m *move) (err error) {
	if m.tried {
		return nil
	}
	m.tried = true
	if m.to == nil {
		m.done, err = r.unlink(m)
	} else {
		m.done, err = r.putBack(m)
	}
	if err != nil || m.done {
		return err
	}
	n, err := r.tx.Folded().Node(m.ino)
	if err != nil {
		return err
	}
	return r.note(Keep, n)
}

// unlink removes a name that the records made, unless others' work would go with it.
func (r *undoRun) unlink(m *move) (bool, error) {
	f := r.tx.Folded()
	if m.ino.Type() == tree.Dir {
		if err := r.emptyFirst(m.ino); err != nil {
			return false, err
		}
		if full, err := f.HasEntries(m.ino); full || err != nil {
			return false, err
		}
	}
	n, err := f.Node(m.ino)
	if err != nil {
		return false, err
	}
	if len(n.Shown) == 1 && r.last[m.ino].born {
		if edited, err := r.editedSince(n); edited || err != nil {
			return false, err
		}
	}
	path, err := r.pathAt(m.now.At)
	if err != nil {
		return false, err
	}
	r.changes = append(r.changes, Change{Action: Delete, Path: path, Type: m.ino.Type()})
	return true, r.tx.Apply(record.Op{
		Kind: record.Unlink, Ino: m.ino, Link: m.id, At: m.now.At, Supersedes: fold.Versions(m.replaces), Saw: fold.Versions(n.Facts()),
	})
}

// editedSince reports whether others have made n differ from how the records left it.
func (r *undoRun) editedSince(n *fold.Node) (bool, error) {
	m := r.last[n.Ino]
	last := func(stamp fold.Stamp) (*record.Op, error) {
		if !stamp.IsZero() {
			if op, _, err := r.tx.Folded().Op(stamp.Version()); op != nil || err != nil {
				return op, err
			}
		}
		return &record.Op{}, nil
	}
	write, err := last(m.write)
	if err != nil {
		return false, err
	}
	chmod, err := last(m.mode)
	if err != nil {
		return false, err
	}
	mode := fold.ModeOf(&fold.Node{Ino: n.Ino})
	if chmod.Mode != nil {
		mode = *chmod.Mode
	}
	// An edit that the records went on to overwrite is still someone else's.
	var bodies []fold.Stamp
	for _, b := range n.Bodies {
		if r.undoes(b.Stamp) {
			bodies = append(bodies, b.Stamp)
		} else if write.Content == nil || !r.sameBytes(b.Content, *write.Content) {
			return true, nil
		}
	}
	earlier, err := r.earlier(bodies, func(op *record.Op) bool { return op.Kind == record.Write })
	return len(earlier) > 0 ||
		slices.ContainsFunc(n.Modes, func(a fold.Attr[uint32]) bool { return !r.undoes(a.Stamp) && a.Value != mode }) ||
		slices.ContainsFunc(n.Owners, func(a fold.Attr[tree.Owner]) bool { return !r.undoes(a.Stamp) }), err
}

// emptyFirst carries out the moves of the entries in dir, before dir itself is removed.
func (r *undoRun) emptyFirst(dir tree.Ino) error {
	n, err := r.tx.Folded().Node(dir)
	if err != nil || len(n.Shown) == 0 {
		return err
	}
	e, err := r.tx.Folded().Derive("/", []fold.Claim{{Node: n, Here: n.Shown[0]}}, nil)
	if err != nil {
		return err
	}
	var inner []*move
	for child, err := range r.tx.List(e) {
		if err != nil {
			return err
		}
		for _, c := range fold.BasisOf(child).Claims {
			if m := r.moves[link{c.Ino, c.Here.Link}]; m != nil {
				inner = append(inner, m)
			}
		}
	}
	for _, m := range inner {
		if err := r.try(m); err != nil {
			return err
		}
	}
	return nil
}

// putBack moves a link to its old name, unless others have taken that name or
// removed its directory.
func (r *undoRun) putBack(m *move) (bool, error) {
	if parent := r.moves[link{ino: m.to.At.Dir}]; parent != nil && parent.to != nil {
		if err := r.try(parent); err != nil {
			return false, err
		}
	}
	if free, err := r.vacant(m); !free || err != nil {
		return false, err
	}
	op := record.Op{Kind: record.Link, Ino: m.ino, Link: m.id, At: m.to.At, Supersedes: fold.Versions(m.replaces)}
	path, err := r.pathAt(m.to.At)
	change := Change{Action: Add, Path: path, Type: m.ino.Type()}
	if err == nil && !m.now.Gone {
		op.Kind = record.Rename
		op.From = m.now.At
		change.Action = Rename
		change.From, err = r.pathAt(m.now.At)
	}
	if err != nil {
		return false, err
	}
	if change.From == change.Path {
		change.Action, change.From = Resolve, ""
	}
	r.changes = append(r.changes, change)
	return true, r.tx.Apply(op)
}

// vacant reports whether the old name of m is free, or will be once the other moves are
// done.
func (r *undoRun) vacant(m *move) (bool, error) {
	dirs, err := r.tx.Find(m.to.At.Dir)
	if len(dirs) == 0 {
		return false, err
	}
	e, err := r.tx.Child(dirs[0], m.to.At.Name)
	if err != nil {
		return false, err
	}
	if m.ino.Type() == tree.Dir && m.now.Gone {
		return true, nil // it joins a namesake, so that what was in it can come back
	}
	then, err := r.start.Folded().Node(m.ino)
	if err != nil {
		return false, err
	}
	b := fold.BasisOf(e)
	for _, c := range slices.Concat(b.Claims, b.Rivals) {
		other := r.moves[link{c.Ino, c.Here.Link}]
		if c.Ino == m.ino || other != nil && (!other.tried || other.done) {
			continue
		}
		// The two may have shared the name already, as the sides of a conflict do.
		rival, err := r.start.Folded().Node(c.Ino)
		if err != nil || !slices.Contains(rival.Shown, c.Here) || then.LastPlace() != m.to.At {
			return false, err
		}
	}
	return true, nil
}
