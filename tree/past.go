package tree

import (
	"context"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/refs"
)

// At returns the state made of the records up to tips and all that they had seen.
// It folds only from the nearest snapshot before that.
func (t *Tree) At(ctx context.Context, tips refs.Vector) (*State, error) {
	now, err := t.State(ctx)
	if err != nil {
		return nil, err
	}
	for _, tip := range tips {
		if a, err := now.folded.Applied(tip); err != nil {
			return nil, err
		} else if a == nil {
			return nil, fault.Missing.Errorf("record %s is not part of this view here", tip.Record.Short()).
				WithHint("it may not have arrived yet: try `ivy sync`")
		}
	}
	tips, err = now.folded.Closure(tips...)
	if err != nil || slices.Equal(tips, now.Tips()) {
		return now, err
	}
	view := now.folded.View
	key, err := refs.Historic{Lineage: view.ID, Tips: tips}.Block() // the view's cuts matter too
	if err != nil {
		return nil, err
	}
	if s, ok := t.past.Get(key.ID()); ok {
		return s, nil
	}
	from, err := t.snapshotBefore(now.folded, tips)
	if err != nil {
		return nil, err
	}
	f := fold.NewFolder(from)
	stalls, err := f.Advance(ctx, tips)
	if err != nil {
		return nil, err
	}
	for _, stall := range stalls {
		if stall.Err != nil {
			return nil, stall.Err
		}
	}
	s := &State{folded: f.Moved(view, f.Flatten()), stalls: stalls}
	t.past.Add(key.ID(), s)
	return s, nil
}

func (t *Tree) snapshotBefore(now *fold.State, tips refs.Vector) (*fold.State, error) {
	list, err := t.Snapshots()
	if err != nil {
		return nil, err
	}
	beyond := func(tip refs.Tip) bool {
		if ok, _ := now.Covers(tips, tip); !ok {
			return true
		}
		a, _ := now.Applied(tip)
		return a == nil
	}
	for _, snap := range list {
		if slices.ContainsFunc(snap.Tips, beyond) {
			continue
		}
		// One that cannot be read only makes the fold longer.
		if s, err := fold.Load(t.source, now.View, t.forest.Map(snap.ID)); err == nil {
			if ok, _ := s.WaiversHold(); ok {
				return s, nil
			}
		}
	}
	return fold.Load(t.source, now.View, t.forest.Map(Snapshot{}.ID))
}
