package storagenode

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"github.com/libp2p/go-libp2p/core/peer"
)

// supply sends each group that acts accepts to the targets that lack it, and goes on to
// the next nodes if some fail. It calls acts with the lock held.
func (r *round) supply(ctx context.Context, acts func(*job) bool) {
	type delivery struct {
		*job
		to peer.ID
	}
	for ctx.Err() == nil {
		r.askTargets(ctx)
		var due []delivery
		r.mu.Lock()
		for _, j := range r.jobs {
			for _, c := range r.targets(j, 0) {
				if j.statuses[c.id] == accepts && !r.isReleased(j.id) && acts(j) {
					due = append(due, delivery{j, c.id})
				}
			}
		}
		r.mu.Unlock()
		if len(due) == 0 {
			return
		}
		var mu sync.Mutex
		taken := map[peer.ID][]*job{}
		forEach(ctx, 6, due, func(d delivery) {
			st, err := r.deliver(ctx, d.group, d.to)
			r.mu.Lock()
			d.statuses[d.to] = st
			if err != nil {
				r.fail(d.job, d.to, err)
			}
			r.mu.Unlock()
			mu.Lock()
			defer mu.Unlock()
			taken[d.to] = append(taken[d.to], d.job)
		})
		forEach(ctx, 16, slices.Collect(maps.Keys(taken)), func(id peer.ID) {
			r.spotCheck(ctx, id, taken[id], true)
			r.mu.Lock()
			defer r.mu.Unlock()
			for _, j := range taken[id] {
				if !j.statuses[id].holds() {
					r.fail(j, id, fault.Failure.Errorf("it lost the group at once"))
				}
			}
		})
	}
}

// deliver has one node hold a group.
func (s *Service) deliver(ctx context.Context, g *group, to peer.ID) (holdStatus, error) {
	r, err := s.call(ctx, to, &request{Hold: g.Manifest}, longTimeout, nil)
	if err != nil {
		return refuses, err
	}
	wanted := map[objects.ID]bool{}
	for _, id := range r.Wanted {
		wanted[id] = true
	}
	entries := slices.DeleteFunc(slices.Clone(g.Blocks), func(e Entry) bool { return !wanted[e.ID] })
	for _, batch := range batches(entries, func(e Entry) int64 { return int64(e.Size) }) {
		p := &put{Manifest: g.id}
		for _, e := range batch {
			b, err := s.read(e.ID)
			if err != nil {
				return refuses, err
			}
			p.Blocks = append(p.Blocks, b.Bytes())
			s.delivered.Add(int64(e.Size))
		}
		r, err = s.call(ctx, to, &request{Put: p}, longTimeout, nil)
		if err != nil {
			return refuses, err
		}
	}
	if len(r.Statuses) != 1 || !r.Statuses[0].holds() {
		return refuses, fault.Failure.Errorf("it did not keep the group")
	}
	return r.Statuses[0], nil
}

// Placement is how far a group got.
type Placement struct {
	Copies int
	// Refusal says why there is none.
	Refusal error
}

// Place sees to it that groups are on the nodes where they belong, as far as the
// home has their blocks. A manifest of this member's that gets a copy is kept.
// With fresh set, no node that is away is waited for.
func (s *Service) Place(ctx context.Context, manifests []*Manifest, fresh bool) (out []Placement) {
	for batch := range slices.Chunk(manifests, 256) {
		groups := make([]*group, len(batch))
		s.mu.Lock()
		for i, m := range batch {
			groups[i] = s.groupOf(m)
		}
		s.mu.Unlock()
		if fresh {
			forEach(ctx, 4, groups, func(g *group) { s.findClosest(ctx, g.key) })
		}
		r, whole := s.newRound(groups, !fresh), map[*job]bool{}
		r.supply(ctx, func(j *job) bool {
			if _, known := whole[j]; !known {
				whole[j] = !slices.ContainsFunc(j.Blocks, func(e Entry) bool { return s.blocks.priority(e.ID) == objects.Absent })
			}
			return whole[j]
		})
		for _, j := range r.jobs {
			out = append(out, r.conclude(ctx, j, fresh))
		}
	}
	return out
}

// conclude says how far a job got, and keeps its manifest if this member signed it and
// it has a copy.
func (r *round) conclude(ctx context.Context, j *job, fresh bool) (p Placement) {
	p.Copies = len(r.holdersOf(j))
	p.Refusal = j.refusal
	// An answer to a question gives no reason, and allows for no blocks that the node
	// has already. So the closest is asked outright.
	if i := slices.IndexFunc(j.order, candidate.usable); p.Copies == 0 && p.Refusal == nil && fresh && i >= 0 {
		id := j.order[i].id
		if st, err := r.deliver(ctx, j.group, id); err != nil {
			p.Refusal = fmt.Errorf("%s: %w", j.order[i].name, err)
		} else {
			j.statuses[id] = st
			r.spotCheck(ctx, id, []*job{j}, true)
			p.Copies = len(r.holdersOf(j))
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case p.Copies == 0:
		p.Refusal = cmp.Or(p.Refusal, error(errNoNode))
		if fresh && j.roles == (roles{}) {
			r.forget(j.group)
		}
	case j.Signer == r.cfg.Identity.Key() && !r.isReleased(j.id):
		p.Refusal = r.setRoles(j.group, func(r *roles) { r.Signed = true })
	default:
		p.Refusal = nil
	}
	return p
}
