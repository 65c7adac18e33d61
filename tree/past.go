package tree

import (
	"context"
	"slices"
	"sync"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// At returns the state made of the records up to tips and all that they had seen.
// It folds only from the nearest snapshot, or recent past state, before that.
func (t *Tree) At(ctx context.Context, tips refs.Vector) (*State, error) {
	now, err := t.State(ctx)
	if err != nil {
		return nil, err
	}
	known, err := t.withOwn(ctx, now, tips)
	if err != nil {
		return nil, err
	}
	for _, tip := range tips {
		if a, err := known.Applied(tip); err != nil {
			return nil, err
		} else if a == nil {
			return nil, fault.Missing.Errorf("record %s is not part of this view here", tip.Record.Short()).
				WithHint("it may not have arrived yet: try `ivy sync`")
		}
	}
	tips, err = known.Closure(tips...)
	if err != nil || slices.Equal(tips, now.Tips()) {
		return now, err
	}
	view := now.folded.View
	key, err := refs.Historic{Lineage: view.ID, Tips: tips}.Block() // the view's cuts matter too
	if err != nil {
		return nil, err
	}
	if recent, ok := t.past.Get(key.ID()); ok {
		return recent.state, nil
	}
	from, err := t.nearestBefore(known, tips)
	if err != nil {
		return nil, err
	}
	past, err := from.advance(ctx, tips)
	if err != nil {
		return nil, err
	}
	t.past.Add(key.ID(), past)
	return past.state, nil
}

// pastState is a state of the past, as a snapshot and the changes since.
type pastState struct {
	state    *State
	snapshot kv.Reader

	mu      sync.Mutex  // guards changes, since a clone counts as a write
	changes *kv.Changes // state reads its own clone of them
}

// advance returns the later state that has the records up to tips.
func (p *pastState) advance(ctx context.Context, tips refs.Vector) (*pastState, error) {
	f := fold.NewApplier(p.state.folded)
	stalls, err := f.Advance(ctx, tips)
	if err != nil {
		return nil, err
	}
	for _, stall := range stalls {
		if stall.Err != nil {
			return nil, stall.Err
		}
	}
	p.mu.Lock()
	earlier := p.changes.Clone()
	p.mu.Unlock()
	changes := kv.Overlay(earlier, f.Changes())
	folded := f.Moved(f.View, kv.Stack(changes.Clone(), p.snapshot))
	return &pastState{state: &State{folded: folded, stalls: stalls}, snapshot: p.snapshot, changes: changes}, nil
}

// nearestBefore returns the state from which tips takes the least folding. So a caller
// who goes through many states, oldest first, folds each record once.
func (t *Tree) nearestBefore(now *fold.State, tips refs.Vector) (*pastState, error) {
	beyond := func(tip refs.Tip) bool {
		if ok, _ := now.Covers(tips, tip); !ok {
			return true
		}
		a, _ := now.Applied(tip)
		return a == nil
	}
	var nearest *pastState
	var reached uint64
	for _, known := range t.past.Values() {
		s := known.state
		usable := s.View() == now.View && len(s.stalls) == 0 && !slices.ContainsFunc(s.Tips(), beyond)
		if usable && countRecords(s.Tips()) > reached {
			nearest = known
			reached = countRecords(s.Tips())
		}
	}
	snapshots, err := t.Snapshots()
	if err != nil {
		return nil, err
	}
	for _, snap := range snapshots {
		if countRecords(snap.Tips) <= reached || slices.ContainsFunc(snap.Tips, beyond) {
			continue
		}
		// One that cannot be read only makes the fold longer.
		if start, err := t.loadPast(now.View, snap.ID); err == nil {
			if ok, _ := start.state.folded.WaiversHold(); ok {
				return start, nil
			}
		}
	}
	if nearest != nil {
		return nearest, nil
	}
	return t.loadPast(now.View, objects.ID{})
}

func (t *Tree) loadPast(view *refs.View, snapshot objects.ID) (*pastState, error) {
	pairs := t.forest.Map(snapshot)
	folded, err := fold.Load(t.source, view, pairs)
	if err != nil {
		return nil, err
	}
	return &pastState{state: &State{folded: folded}, snapshot: pairs, changes: &kv.Changes{}}, nil
}
