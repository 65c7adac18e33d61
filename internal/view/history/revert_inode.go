package history

import (
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// undoInode takes back the contents and attributes of an inode, once its names are restored.
func (r *undoRun) undoInode(ino tree.Ino, m *lastOps) error {
	n, err := r.tx.Folded().Node(ino)
	if err != nil {
		return err
	}
	writes, changed, err := r.undoContent(n, m.write)
	if err != nil {
		return err
	}
	modes, modeChanged, err := undoAttr(r, n.Modes, m.mode, func(op *record.Op) *uint32 { return op.Mode }, m.defaultMode(ino))
	if err != nil {
		return err
	}
	owners, ownerChanged, err := undoAttr(r, n.Owners, m.owner, func(op *record.Op) *tree.Owner { return op.Owner }, nil)
	if err != nil {
		return err
	}
	ops := writes
	if modes.value != nil {
		ops = append(ops, record.Op{Kind: record.SetAttrs, Mode: modes.value, Supersedes: modes.versions})
	}
	if owners.value != nil {
		ops = append(ops, record.Op{Kind: record.SetAttrs, Owner: owners.value, Supersedes: owners.versions})
	}
	contentUntouched := len(writes) == 0 && !changed && !m.born
	if contentUntouched && r.undoes(n.Mtime.Stamp) {
		if mtime, err := r.mtimeThen(n, fold.Versions(n.Bodies)); err != nil {
			return err
		} else if mtime != nil && *mtime != n.Mtime.Value {
			ops = append(ops, record.Op{Kind: record.SetAttrs, Mtime: mtime})
		}
	}
	changed = changed || modeChanged || ownerChanged
	if len(n.Shown) == 0 && ino != record.Root {
		// A change would bring back what was removed.
		if len(ops) == 0 || slices.ContainsFunc(n.Places, func(p fold.Place) bool { return p.Record.IsZero() || r.undoes(p.Stamp) }) {
			return nil
		}
		return r.note(Keep, n)
	}
	for _, op := range ops {
		op.Ino = ino
		if err := r.tx.Apply(op); err != nil {
			return err
		}
	}
	switch {
	case len(writes) > 0:
		err = r.note(Modify, n)
	case len(ops) > 0:
		err = r.note(Attrs, n)
	}
	if err != nil || !changed {
		return err
	}
	return r.note(Keep, n)
}

// renewRefused writes anew the purged versions that a revert has brought back in a home that
// refused the purge. No other member would show them otherwise.
func (r *undoRun) renewRefused(ino tree.Ino) error {
	n, err := r.tx.Folded().Node(ino)
	if err != nil || len(n.Shown) == 0 {
		return err
	}
	for _, b := range slices.Backward(slices.Clone(n.Bodies)) {
		if r.tx.Folded().Source.Purged.Fate(b.Stamp) != fold.Refused {
			continue
		}
		op := record.Op{Kind: record.Write, Ino: ino, Content: &b.Content, Supersedes: []record.Version{b.Version()}}
		op.Mtime, err = r.mtimeThen(n, op.Supersedes)
		if err == nil {
			err = r.tx.Apply(op)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// defaultMode is what an inode had before anyone set its mode.
func (m *lastOps) defaultMode(ino tree.Ino) *uint32 {
	if m.born {
		return nil
	}
	return new(fold.ModeOf(&fold.Node{Ino: ino}))
}

func (r *undoRun) sameBytes(now, then objects.Content) bool {
	return r.tx.Folded().SameBytes(r.ctx, now, then)
}

// undoContent returns the writes that take back last, or that others have changed it.
func (r *undoRun) undoContent(n *fold.Node, last fold.Stamp) (writes []record.Op, changed bool, err error) {
	if last.IsZero() || len(n.Bodies) == 0 {
		return nil, false, nil
	}
	var mine []fold.Stamp
	var wanted []fold.Body
	for _, b := range n.Bodies {
		if r.undoes(b.Stamp) {
			mine = append(mine, b.Stamp)
		} else {
			wanted = append(wanted, b)
		}
	}
	if len(mine) == 0 || len(wanted) == 0 {
		from := mine
		if len(mine) == 0 {
			from = []fold.Stamp{last}
		}
		earlier, err := r.earlier(from, func(op *record.Op) bool { return op.Kind == record.Write })
		if len(earlier) == 0 {
			return nil, false, err
		}
		if len(mine) == 0 { // what others wrote may be the same bytes, as after another revert
			op, _, err := r.tx.Folded().Op(last.Version())
			if op == nil || len(n.Bodies) > 1 || !r.sameBytes(n.Bodies[0].Content, *op.Content) {
				return nil, len(n.Bodies) > 1 || !r.sameBytes(n.Bodies[0].Content, *earlier[0].op.Content), err
			}
		}
		wanted = nil
		for _, e := range earlier {
			wanted = append(wanted, fold.Body{Stamp: e.Stamp, Content: *e.op.Content, Partial: len(e.op.Spans) > 0})
		}
	}
	// Several versions come back as they stood: merged if they were, else in conflict.
	former := &fold.Node{Ino: n.Ino, Bodies: wanted}
	e, err := r.tx.Folded().Derive("/", []fold.Claim{{Node: former}}, nil)
	if err != nil {
		return nil, false, err
	}
	write := func(c objects.Content, of []fold.Body) error {
		mtime, err := r.mtimeThen(n, fold.Versions(of))
		writes = append(writes, record.Op{Kind: record.Write, Content: &c, Mtime: mtime, Supersedes: fold.Versions(n.Bodies)})
		return err
	}
	for _, b := range slices.Backward(wanted) {
		if !fold.BasisOf(e).Has(b) && !r.tx.Folded().Source.Purged.Hides(b.Stamp) {
			if err := write(b.Content, []fold.Body{b}); err != nil {
				return nil, false, err
			}
		}
	}
	content, err := r.tx.Content(r.ctx, e)
	if err == nil {
		err = write(content, fold.BasisOf(e).Bodies)
	}
	return writes, false, err
}

// mtimeThen returns the time that an inode had with these versions of its content.
func (r *undoRun) mtimeThen(n *fold.Node, bodies []record.Version) (*int64, error) {
	then, err := r.start.Folded().Node(n.Ino)
	if err != nil {
		return nil, err
	}
	if slices.Equal(fold.Versions(then.Bodies), bodies) && then.Mtime.Compare(then.Touched) > 0 {
		return &then.Mtime.Value, nil
	}
	if len(bodies) == 0 && !then.Mtime.IsZero() {
		return &then.Mtime.Value, nil
	}
	if len(bodies) == 0 {
		return nil, nil
	}
	op, stamp, err := r.tx.Folded().Op(bodies[0])
	if op == nil {
		return nil, err
	}
	if op.Mtime != nil {
		return op.Mtime, nil
	}
	return &stamp.Time, nil
}

// setting is a value for a register, and what it supersedes.
type setting[T comparable] struct {
	value    *T
	versions []record.Version
}

// undoAttr returns the value that takes back last, or that others have changed it.
func undoAttr[T comparable](r *undoRun, register []fold.Attr[T], last fold.Stamp, of func(*record.Op) *T, unset *T) (s setting[T], changed bool, err error) {
	if last.IsZero() || len(register) == 0 {
		return s, false, nil
	}
	var mine []fold.Stamp
	var standing *T
	for _, a := range slices.Backward(register) {
		if r.undoes(a.Stamp) {
			mine = append(mine, a.Stamp)
			s.versions = append(s.versions, a.Version())
		} else {
			standing = &a.Value
		}
	}
	if len(mine) > 0 && standing != nil {
		s.value = standing
		return s, false, nil
	}
	from := mine
	if len(mine) == 0 {
		from = []fold.Stamp{last}
	}
	earlier, err := r.earlier(from, func(op *record.Op) bool { return of(op) != nil })
	s.value = unset
	if len(earlier) > 0 {
		s.value = of(earlier[0].op)
	}
	if err != nil || s.value == nil || len(register) == 1 && *s.value == register[0].Value {
		return setting[T]{}, false, err
	}
	if len(mine) == 0 {
		if op, _, err := r.tx.Folded().Op(last.Version()); op == nil || len(register) > 1 || *of(op) != *standing {
			return setting[T]{}, true, err
		}
		s.versions = fold.Versions(register)
	}
	return s, false, nil
}
