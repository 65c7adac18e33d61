package history

import (
	"cmp"
	"context"
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Undo takes back a set of records, register by register. A value that one of them
// set gives way to the nearest before it that none of them did. A value that anyone
// else has set since stays.
type Undo struct {
	records map[objects.ID]bool
	inos    []tree.Ino // in the order in which the records name them
	last    map[tree.Ino]*lastOps
	values  []*valueOps
	purges  []Change    // which cannot be taken back
	start   *tree.State // as the first of the records found it
}

// lastOps are the last operations of the records on each register of an inode.
type lastOps struct {
	born                      bool
	write, mode, owner, mtime fold.Stamp
	places                    []fold.Place
}

// valueOps are the first and last operations of the records on one shared value.
type valueOps struct{ first, last *record.Op }

// PlanUndo reads the records to take back. No transaction may be open in the calling
// goroutine.
func (h *History) PlanUndo(ctx context.Context, s *tree.State, tips []refs.Tip) (*Undo, error) {
	u, f := &Undo{records: map[objects.ID]bool{}, last: map[tree.Ino]*lastOps{}}, s.Folded()
	var origins []*fold.Origin
	for _, tip := range tips {
		if a, err := f.Applied(tip); err != nil {
			return nil, err
		} else if a != nil && !a.Skipped && !u.records[tip.Record] {
			origins = append(origins, &a.Origin)
			u.records[tip.Record] = true
		}
	}
	if len(origins) == 0 {
		return u, nil
	}
	slices.SortFunc(origins, (*fold.Origin).Compare)
	values := map[string]*valueOps{}
	for _, origin := range origins {
		rec, err := f.Source.Get(origin.Record)
		err = cmp.Or(err, ctx.Err())
		if err != nil {
			return nil, err
		}
		stamp := fold.Stamp{Origin: origin}
		for op, err := range f.Source.Ops(rec) {
			switch {
			case err != nil:
				return nil, err
			case op.Kind == record.Set && op.Space == record.Purges:
				u.purges = append(u.purges, tombstoneChanges(op.Key)...)
			case op.Kind == record.Set:
				key := string(rune(op.Space)) + op.Key
				if values[key] == nil {
					values[key] = &valueOps{first: op}
					u.values = append(u.values, values[key])
				}
				values[key].last = op
			case op.Kind != record.End:
				u.noteOp(op, stamp)
			}
			stamp.Op++
		}
	}
	before, err := f.Before(origins[0].Tip)
	if err == nil {
		u.start, err = h.tree.At(ctx, before)
	}
	return u, err
}

func (u *Undo) noteOp(op *record.Op, stamp fold.Stamp) {
	m := u.last[op.Ino]
	if m == nil {
		m = &lastOps{}
		u.inos = append(u.inos, op.Ino)
		u.last[op.Ino] = m
	}
	switch {
	case isPlace(op):
		m.places = append(slices.DeleteFunc(m.places, func(p fold.Place) bool { return p.Link == op.Link }), placeOf(op, stamp))
		return
	case op.Kind == record.Inode:
		m.born = true
	case op.Kind == record.Write:
		m.write = stamp
	}
	if op.Mode != nil {
		m.mode = stamp
	}
	if op.Owner != nil {
		m.owner = stamp
	}
	if op.Mtime != nil {
		m.mtime = stamp
	}
}

// undoRun is one run of an [Undo].
type undoRun struct {
	*Undo
	ctx     context.Context
	tx      *tree.Txn
	moves   map[link]*move
	changes []Change
}

// Apply makes the changes in tx, which must have none yet. It returns them, and with
// the action [Keep] the paths that it left for others' sake.
func (u *Undo) Apply(ctx context.Context, tx *tree.Txn) ([]Change, error) {
	r := &undoRun{Undo: u, ctx: ctx, tx: tx, moves: map[link]*move{}}
	if err := r.undoPlaces(); err != nil {
		return nil, err
	}
	for _, ino := range u.inos {
		if err := r.undoInode(ino, u.last[ino]); err != nil {
			return nil, err
		}
		if err := r.renewRefused(ino); err != nil {
			return nil, err
		}
	}
	for _, c := range u.purges {
		c.Action = Keep
		r.changes = append(r.changes, c)
	}
	for _, v := range u.values {
		if err := r.undoValue(v); err != nil {
			return nil, err
		}
	}
	slices.SortStableFunc(r.changes, func(a, b Change) int { return cmp.Compare(a.Path, b.Path) })
	return slices.Compact(r.changes), nil
}

// undoes reports whether an operation is in one of the records to take back.
func (u *Undo) undoes(s fold.Stamp) bool { return !s.IsZero() && u.records[s.Record] }

// stamped is an operation that has been applied.
type stamped struct {
	fold.Stamp
	op *record.Op
}

// earlier returns the nearest operations that stamps superseded and that stand, the
// latest first. Only those that fit belong to the register.
func (r *undoRun) earlier(stamps []fold.Stamp, fits func(*record.Op) bool) (found []stamped, err error) {
	seen := map[record.Version]bool{}
	for queue := slices.Clone(stamps); len(queue) > 0; queue = queue[1:] {
		op, _, err := r.tx.Folded().Op(queue[0].Version())
		if err != nil {
			return nil, err
		}
		if op == nil {
			continue
		}
		for _, v := range op.Supersedes {
			v = v.In(queue[0].Record)
			old, stamp, err := r.tx.Folded().Op(v)
			switch {
			case err != nil:
				return nil, err
			case old == nil || seen[v] || old.Ino != op.Ino || !fits(old):
			case r.undoes(stamp):
				queue = append(queue, stamp)
			default:
				found = append(found, stamped{stamp, old})
			}
			seen[v] = true
		}
	}
	slices.SortFunc(found, func(a, b stamped) int { return b.Compare(a.Stamp) })
	return found, nil
}

func (r *undoRun) note(action Action, n *fold.Node) error {
	p, err := r.pathAt(n.LastPlace())
	r.changes = append(r.changes, Change{Action: action, Path: p, Type: n.Ino.Type()})
	return err
}

func (r *undoRun) pathAt(at tree.Slot) (tree.Path, error) {
	if at.Name == "" {
		return "/", nil
	}
	p, _, err := r.tx.Folded().PathAt(at)
	return p, err
}

func (r *undoRun) undoValue(v *valueOps) error {
	op, f := v.last, r.tx.Folded()
	values, err := f.Values(op.Space, op.Key)
	if err != nil {
		return err
	}
	var now, then []byte
	if len(values) > 0 {
		now = values[0].Data
	}
	for _, version := range slices.Backward(v.first.Supersedes) {
		if old, stamp, err := f.Op(version); err != nil {
			return err
		} else if old != nil && old.Kind == record.Set && old.Key == op.Key && !r.undoes(stamp) {
			then = old.Value
		}
	}
	change := valueChange(op.Space, op.Key, then)
	switch {
	case slices.Equal(now, then):
		return nil
	case !slices.Equal(now, op.Value):
		change.Action = Keep
	default:
		err = r.tx.Set(op.Space, op.Key, then)
	}
	r.changes = append(r.changes, change)
	return err
}
