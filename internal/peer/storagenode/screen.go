package storagenode

import (
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
)

// listsLife is how long a holder that is no anchor goes by the member lists it has fetched.
const listsLife = 5 * time.Second

var errNoMember = fault.Denied.Errorf("its network is closed, and this machine is not known to be a member of the view")

// errand is what a request would learn of: one block, or one view's lists, heads or manifests.
// Any one of its grounds is enough.
type errand []ground

// ground is a view whose members may have something.
type ground struct {
	lineage objects.ID
	// signed says that the asker signed for the thing. A writer checks its first groups
	// before the anchors have any list.
	signed bool
}

// screen refuses a request that a closed network does not serve to its sender. What may be
// stored is up to the offer.
func (s *Service) screen(ctx context.Context, from peer.ID, req *request) error {
	s.mu.Lock()
	closed := s.closed()
	s.mu.Unlock()
	if !closed {
		return nil
	}
	if err := req.check(); err != nil {
		return err
	}
	key := s.memberOf(from, req.Card)
	s.mu.Lock()
	var errands []errand
	if !s.lists(key) {
		errands = s.errandsOf(req, key)
	}
	s.mu.Unlock()
	arrived, verdicts := time.Now(), map[ground]bool{}
	holds := func(g ground) bool {
		if _, known := verdicts[g]; !known {
			verdicts[g] = key != (refs.Key{}) && s.entitles(ctx, g, key, arrived)
		}
		return verdicts[g]
	}
	for _, grounds := range errands {
		if !slices.ContainsFunc(grounds, holds) {
			return errNoMember
		}
	}
	return nil
}

// errandsOf leaves out what the node does not have. It needs s.mu.
func (s *Service) errandsOf(req *request, key refs.Key) (errands []errand) {
	add := func(block objects.ID, counts func(*group) bool) {
		var grounds errand
		for _, cl := range s.claims[block] {
			if counts(cl.group) {
				grounds = append(grounds, ground{cl.Lineage, cl.Signer == key})
			}
		}
		if len(grounds) > 0 {
			errands = append(errands, grounds)
		}
	}
	blocks := req.Get
	if req.Query != nil {
		blocks = slices.Concat(blocks, req.Query.Blocks)
	}
	for _, id := range blocks {
		add(id, func(g *group) bool { return g.Held })
	}
	// The refusal of a head tells of the members, and of their heads.
	if p := req.Post; p != nil && len(p.Heads) > 0 && (s.anchored[p.Lineage] != nil || len(p.Manifests) > 0) {
		errands = append(errands, errand{{lineage: p.Lineage}})
	}
	if l := req.Look; l != nil {
		// Only the notices on a member's own board belong to no view.
		own := len(l.Blocks) == 1 && l.Blocks[0] == beacon(l.Lineage) && l.Back == 0
		named := false
		for _, id := range l.Blocks {
			for _, cl := range s.claims[id] {
				if cl.Lineage == l.Lineage {
					named = true
					own = own && cl.Signer == key
				}
			}
		}
		if named || len(l.Blocks) == 0 && s.anchored[l.Lineage] != nil {
			errands = append(errands, errand{{l.Lineage, own}})
		}
	}
	return errands
}

// entitles goes by the newest lists that can be had. Before it refuses, it asks the anchors,
// since the key may have just been added.
func (s *Service) entitles(ctx context.Context, g ground, key refs.Key, arrived time.Time) bool {
	passes := func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		v := s.membersOf(g.lineage)
		if v == nil || v.Member(key).Role == 0 {
			return g.signed
		}
		return v.Reads(key)
	}
	s.mu.Lock()
	anchor := s.anchored[g.lineage] != nil
	s.mu.Unlock()
	if !anchor {
		s.fetchLists(ctx, g.lineage, arrived.Add(-listsLife))
	}
	if passes() {
		return true
	}
	s.fetchLists(ctx, g.lineage, arrived)
	return passes()
}
