package tree

import (
	"context"
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/refs"
)

// ownHeld returns the newest records of this member that the home has, past cuts too.
func (t *Tree) ownHeld() refs.Vector {
	return slices.DeleteFunc(refs.TipsOf(t.opts.Lineage.Held()), func(tip refs.Tip) bool { return tip.Log.Member != t.opts.Identity.Key() })
}

// withOwn returns s with those of tips that this member wrote past its cut, so that one
// who may only read still has a way to that work.
func (t *Tree) withOwn(ctx context.Context, s *State, tips refs.Vector) (*fold.State, error) {
	if s.View().Member(t.opts.Identity.Key()).Role != refs.Reader {
		return s.folded, nil
	}
	held := t.ownHeld()
	beyond := slices.ContainsFunc(tips, func(tip refs.Tip) bool {
		a, _ := s.folded.Applied(tip) // the caller reports what cannot be read
		return a == nil && len(held.Of(tip.Log)) > 0
	})
	if !beyond {
		return s.folded, nil
	}
	f := fold.NewApplier(s.folded)
	_, err := f.Advance(ctx, held)
	return f.State, err
}
