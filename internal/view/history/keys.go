package history

import (
	"context"
	"slices"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Key stores a historic view, so that this home and its peers can open it by the
// key that it returns.
func (h *History) Key(view refs.Historic) (objects.ID, error) {
	b, err := view.Block()
	if store := h.tree.Vault().Store(); err == nil && !store.Has(b.ID()) {
		err = store.Put(b)
	}
	return b.ID(), err
}

// Recall looks for a historic view among those of s's tags and open conflicts, and
// stores it. So a key that another member printed needs no word from them.
func (h *History) Recall(s *tree.State, key objects.ID) (bool, error) {
	tags, err := Tags(s)
	if err != nil {
		return false, err
	}
	open, err := conflict.List(s, "/")
	if err != nil {
		return false, err
	}
	var views []refs.Historic
	for _, tag := range tags {
		views = append(views, refs.Historic{Lineage: s.View().Lineage, Tips: tag.Tips})
	}
	for _, c := range open {
		views = append(views, c.Before)
		for _, side := range c.Sides {
			views = append(views, side.View)
		}
	}
	for _, view := range views {
		if b, err := view.Block(); err == nil && b.ID() == key {
			_, err = h.Key(view)
			return err == nil, err
		}
	}
	return false, nil
}

// RecallResolved is [History.Recall] for the conflicts that members have resolved.
// It may read every record.
func (h *History) RecallResolved(ctx context.Context, s *tree.State, key objects.ID) (bool, error) {
	f := s.Folded()
	for a, err := range newestFirst(ctx, f, nil) {
		if err != nil {
			return false, err
		}
		rec, err := f.Source.Get(a.Record)
		if err != nil {
			return false, err
		}
		if !slices.ContainsFunc(rec.Ops, func(op record.Op) bool { return op.Resolves }) {
			continue
		}
		before, err := f.Before(a.Tip)
		if err != nil {
			return false, err
		}
		then, err := h.tree.At(ctx, before)
		if err != nil {
			return false, err
		}
		if found, err := h.Recall(then, key); found || err != nil {
			return found, err
		}
	}
	return false, nil
}
