package storagenode

import (
	"context"
	"maps"
	"slices"
	"time"

	"example.org/ivy/objects"
	"github.com/libp2p/go-libp2p/core/peer"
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

// Restore gets back those of ids that the node has lost, and returns the ones that no other
// holder gave it. For those it pleads with the members.
func (s *Service) Restore(ctx context.Context, ids []objects.ID) []objects.ID {
	ids = s.Lacking(ids)
	if len(ids) > 0 {
		s.refetch(ctx, ids)
		ids = s.Lacking(ids)
	}
	s.plead(ids)
	return ids
}

// plea is a number that a node adds to its hello while it lacks blocks, since it cannot call
// a member. A member who hears a new one checks its groups, and sends what is wanted.
type plea uint64

// pleadAgain is how often members are asked to look at the same loss.
const pleadAgain = 10 * time.Minute

// pleading is the node's own plea, and what it is for.
type pleading struct {
	since time.Time
	ids   []objects.ID
}

func (s *Service) plead(ids []objects.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Equal(ids, s.pleading.ids) || time.Since(s.pleading.since) > pleadAgain {
		s.pleading = pleading{time.Now(), ids}
	}
}

func (s *Service) currentPlea() plea {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.pleading.ids) == 0 {
		return 0
	}
	return plea(s.pleading.since.UnixNano())
}

// hearPlea costs one look at the groups for each greeting at most, and the home chooses
// when it greets.
func (s *Service) hearPlea(from peer.ID, p plea) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := s.nodes[from]; n != nil && p != 0 && p != n.plea {
		n.plea = p
		s.changed()
	}
}

// refetch asks the other holders for the groups of some blocks.
func (s *Service) refetch(ctx context.Context, ids []objects.ID) {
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
