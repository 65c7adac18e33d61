package storagenode

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"github.com/libp2p/go-libp2p/core/peer"
)

// Regroup has the holders of a group hold parts of it under new manifests. No block
// travels from the home, which need not have any. It fails unless each part got as
// many holders as the group has, or as its own terms call for.
func (s *Service) Regroup(ctx context.Context, old *Manifest, parts []*Manifest) error {
	s.mu.Lock()
	g := s.groupOf(old)
	s.mu.Unlock()
	r := s.newRound([]*group{g}, false)
	r.jobs[0].copies += quorum // it may not have moved to where it belongs yet
	r.askTargets(ctx)
	if len(r.holdersOf(r.jobs[0])) == 0 {
		r.jobs[0].copies = maxNodes
		r.askTargets(ctx)
	}
	holders := r.holdersOf(r.jobs[0])
	if len(holders) == 0 {
		return fault.Unreachable.Errorf("no storage node that answers holds a group").WithHint("try again when `ivy peer ls` shows them all connected")
	}
	for _, m := range parts {
		took := map[peer.ID]bool{}
		var refusal error
		forEach(ctx, len(holders), holders, func(id peer.ID) {
			answer, err := s.call(ctx, id, &request{Hold: m}, longTimeout, nil)
			s.mu.Lock()
			defer s.mu.Unlock()
			refusal = cmp.Or(refusal, err)
			if err == nil && len(answer.Wanted) == 0 {
				took[id] = true
			}
		})
		s.mu.Lock()
		var err error
		if len(took) > 0 {
			part := s.groupOf(m)
			maps.Copy(part.holders, took)
			delete(part.holders, s.self)
			err = s.setRoles(part, func(r *roles) { r.Signed = true })
		}
		s.mu.Unlock()
		if len(took) < min(len(holders), int(m.Terms.Copies)) {
			return cmp.Or(refusal, ctx.Err(), errNotHeld.Unwrap())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *round) holdersOf(j *job) []peer.ID {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Keys(j.statuses)), func(id peer.ID) bool { return !j.statuses[id].holds() })
}

// Sample returns few enough of a file's blocks to ask about at any size: one of each
// group, as groups are held whole, and some in between.
func (s *Service) Sample(ids []objects.ID) (sample []objects.ID) {
	const stride = 64
	s.mu.Lock()
	defer s.mu.Unlock()
	seen := map[*group]bool{}
	for i, id := range ids {
		var g *group
		if claims := s.claims[id]; len(claims) > 0 {
			g = claims[0].group
		}
		if len(ids) <= stride || !seen[g] || i%stride == 0 || i == len(ids)-1 {
			sample = append(sample, id)
			seen[g] = true
		}
	}
	return sample
}
