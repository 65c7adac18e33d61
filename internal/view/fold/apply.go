package fold

import (
	"slices"

	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
)

// Apply applies the next operation of the open record. It must be valid.
func (f *Applier) Apply(op *record.Op) error {
	f.relieve()
	stamp := Stamp{f.origin, f.op}
	f.op++
	f.Ops++
	if f.Stepped != nil {
		if err := f.Stepped(); err != nil {
			return err
		}
	}
	switch op.Kind {
	case record.End:
		f.ended = true
		return nil
	case record.Set:
		return f.set(op, stamp)
	}
	old, err := f.Node(op.Ino)
	if err != nil {
		return err
	}
	n := *old
	switch op.Kind {
	case record.Link, record.Unlink, record.Rename:
		return f.place(&n, op, stamp)
	case record.Inode:
		if stamp.Compare(n.Birth) > 0 {
			n.Birth, n.Target = stamp, op.Target
		}
	case record.Write:
		body := Body{Stamp: stamp, Content: *op.Content, Partial: len(op.Spans) > 0, Unreviewed: op.Unreviewed}
		n.Bodies, err = supersede(f, n.Bodies, op, body)
		if err != nil {
			return err
		}
	}
	if err := f.setAttrs(&n, op, stamp); err != nil {
		return err
	}
	return f.storeNode(&n)
}

func (f *Applier) setAttrs(n *Node, op *record.Op, stamp Stamp) (err error) {
	if op.Mtime != nil && stamp.Compare(n.Mtime.Stamp) > 0 {
		n.Mtime = Attr[int64]{stamp, *op.Mtime}
	} else if op.Mtime == nil && op.Kind != record.SetAttrs {
		n.Touched = later(n.Touched, stamp)
	}
	if op.Mode != nil {
		n.Modes, err = supersede(f, n.Modes, op, Attr[uint32]{stamp, *op.Mode})
	}
	if op.Owner != nil && err == nil {
		n.Owners, err = supersede(f, n.Owners, op, Attr[record.Owner]{stamp, *op.Owner})
	}
	return err
}

// place applies a link, an unlink or a rename to n.
func (f *Applier) place(n *Node, op *record.Op, stamp Stamp) (err error) {
	gone := op.Kind == record.Unlink
	p := Place{Stamp: stamp, Link: op.Link, At: op.At, From: op.From, Gone: gone, Exclusive: op.Exclusive}
	if gone {
		p.Saw, p.Absorbed = op.Saw, op.Absorbed
	}
	n.Places, err = supersedeIf(f, n.Places, op, func(old Place) bool { return old.Link == op.Link })
	if err != nil {
		return err
	}
	n.Places = insert(n.Places, p)
	if n.Ino.Type() == record.Dir {
		err = f.storeDir(n)
	} else {
		err = f.storeNode(n)
	}
	for _, dir := range []record.Ino{op.At.Dir, op.From.Dir} {
		if err == nil && dir.Type() == record.Dir {
			err = f.touch(dir, stamp)
		}
	}
	return err
}

// touch notes a change to the entries of a directory, which moves its time.
func (f *Applier) touch(dir record.Ino, stamp Stamp) error {
	old, err := f.Node(dir)
	if err != nil {
		return err
	}
	n := *old
	n.Touched = later(n.Touched, stamp)
	f.dirty[dir] = &n
	return nil
}

// supersede returns a new register with value, and without what op names.
func supersede[T Stamped](f *Applier, register []T, op *record.Op, value T) ([]T, error) {
	kept, err := supersedeIf(f, register, op, nil)
	return insert(kept, value), err
}

// supersedeIf returns a new register without the eligible values that op names. A value
// goes only if the record had also seen it. Any other might as well have arrived later,
// so removing it would depend on order.
func supersedeIf[T Stamped](f *Applier, register []T, op *record.Op, eligible func(T) bool) ([]T, error) {
	kept := make([]T, 0, len(register)+1)
	for _, old := range register {
		stamp, gone := old.stamp(), false
		named := func(v record.Version) bool { return v.In(f.origin.Record) == stamp.Version() }
		if (eligible == nil || eligible(old)) && slices.ContainsFunc(op.Supersedes, named) {
			var err error
			gone, err = f.hadSeen(stamp.Tip)
			if err != nil {
				return nil, err
			}
		}
		if !gone {
			kept = append(kept, old)
		}
	}
	return kept, nil
}

// insert adds a value to a register, which is sorted with the latest first.
func insert[T Stamped](register []T, value T) []T {
	i, _ := slices.BinarySearchFunc(register, value, func(a, b T) int { return b.stamp().Compare(a.stamp()) })
	return slices.Insert(register, i, value)
}

// hadSeen reports whether the open record had seen an applied one, or is it.
func (f *Applier) hadSeen(tip refs.Tip) (bool, error) {
	switch {
	case tip == f.origin.Tip:
		return true, nil
	case tip.Log == f.origin.Log:
		return f.Covers(refs.Vector{f.prev}, tip)
	}
	seen, err := f.counted(f.seen.Of(tip.Log))
	if err != nil {
		return false, err
	}
	return f.Covers(seen, tip)
}
