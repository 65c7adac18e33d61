package storagenode

import (
	"context"
	"maps"
	"slices"

	"example.org/ivy/objects"
)

// OtherStores returns the open stores that hold blocks outside the home, by directory.
func (s *Service) OtherStores() map[string]*objects.Store {
	s.blocks.mu.Lock()
	defer s.blocks.mu.Unlock()
	stores := maps.Clone(s.blocks.others)
	maps.DeleteFunc(stores, func(_ string, store *objects.Store) bool { return store == nil })
	return stores
}

// Lacking returns those of ids that the node should hold for others, and cannot read.
func (s *Service) Lacking(ids []objects.ID) []objects.ID {
	return slices.DeleteFunc(slices.Clone(ids), func(id objects.ID) bool {
		if !s.Holds(id) {
			return true
		}
		_, err := s.blocks.get(id)
		return err == nil
	})
}

// Restore asks the other holders for blocks that the node has lost. Until they are back,
// it answers that it lacks their groups, so that whoever has them sends them.
func (s *Service) Restore(ctx context.Context, ids []objects.ID) {
	s.reconciling.Lock()
	defer s.reconciling.Unlock()
	hit := map[*group]bool{}
	s.mu.Lock()
	for _, id := range ids {
		for _, cl := range s.claims[id] {
			if cl.Held {
				cl.here = unasked
				cl.suspect = true
				hit[cl.group] = true
			}
		}
	}
	s.mu.Unlock()
	if len(hit) > 0 && s.endpoint() != nil {
		s.refetchMissing(ctx, slices.Collect(maps.Keys(hit)))
	}
}
