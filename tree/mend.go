package tree

import (
	"errors"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/mend"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
)

// repair is the [mend.Draft] of a tree. It begins its record at the first operation.
type repair struct {
	tree    *Tree
	from    *State
	applier *fold.Applier
	builder *record.Builder
}

func (r *repair) State() *fold.State {
	if r.applier == nil {
		return r.from.folded
	}
	return r.applier.State
}

func (r *repair) Apply(op record.Op) error {
	if r.applier == nil {
		if may := r.tree.opts.Mender.MaySign; may != nil && !may() {
			return errors.New("this home does not act in the view")
		}
		prev, err := r.tree.next(r.from, refs.FixLog)
		if err != nil {
			return err
		}
		applier := fold.NewApplier(r.from.folded)
		header, err := applier.Draft(prev, nanos(r.tree.opts.Now()))
		if err != nil {
			return err
		}
		r.applier = applier
		r.builder = record.NewBuilder(r.tree.Vault(), header)
	}
	if err := op.Check(r.builder.Log); err != nil {
		return err
	}
	if err := r.builder.Add(op); err != nil {
		return err
	}
	return r.applier.Apply(&op)
}

func (r *repair) Commit() error {
	if r.applier == nil {
		return nil
	}
	r.builder.Message = mend.Message
	return r.tree.seal(r.applier, r.builder, nil)
}

// mend lets the mender repair s, which nobody has seen yet. It returns what has folded the
// repair, or nil if there was none. It needs the lock.
func (t *Tree) mend(s *fold.State, stalls []Stall, change mend.Change) *fold.Applier {
	if t.opts.Mender == nil {
		return nil
	}
	r := &repair{tree: t, from: &State{folded: t.underLock(s), stalls: stalls}}
	if t.opts.Mender.Run(r, change) != nil {
		return nil // the state is right without it, and the mender tries again
	}
	return r.applier
}
