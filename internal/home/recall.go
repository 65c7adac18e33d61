package home

import (
	"context"

	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// recall tries to get a historic view that only another member has printed: from the
// open conflicts and tags here, from peers, and last from resolved conflicts.
func (h *Home) recall(ctx context.Context, key objects.ID) {
	inAnyView := func(search func(*View, *tree.State) (bool, error)) bool {
		for _, l := range h.registry.Lineages() {
			v, err := h.OpenView(l)
			if err != nil {
				continue // a home may carry views that it cannot read
			}
			if s, err := v.Read(ctx); err == nil {
				if found, _ := search(v, s); found {
					return true
				}
			}
		}
		return false
	}
	if !inAnyView(func(v *View, s *tree.State) (bool, error) { return v.History.Recall(s, key) }) && h.fetch.Block(ctx, nil, 0, key) != nil {
		inAnyView(func(v *View, s *tree.State) (bool, error) { return v.History.RecallResolved(ctx, s, key) })
	}
}
