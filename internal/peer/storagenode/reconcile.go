package storagenode

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"github.com/libp2p/go-libp2p/core/peer"
)

// runReconciler reconciles what the node holds, now and then and whenever nodes come or
// go.
func (s *Service) runReconciler(e *endpoint) {
	for count := 0; ; count++ {
		period := max(s.cfg.Absence()/2, 100*time.Millisecond)
		if count == 0 && s.InUse() {
			s.wake.Send()
		}
		select {
		case <-e.ctx.Done():
			return
		case <-s.wake:
			worker.Sleep(e.ctx, min(period/8, 200*time.Millisecond)) // news comes in bursts
		case <-time.After(period):
		}
		began := time.Now()
		s.reconcile(e.ctx, count%4 == 0)
		s.ensureDHT()
		worker.Sleep(e.ctx, min(time.Since(began), time.Second))
	}
}

// reconcile mends the node's own copies, restores those that others lost, hands on
// what belongs elsewhere, and frees what is released. If thorough, it also tells the
// anchors of each view what it holds, and so hears of releases that it missed.
func (s *Service) reconcile(ctx context.Context, thorough bool) {
	s.reconciling.Lock()
	defer s.reconciling.Unlock()
	held := s.selectGroups(func(g *group) bool { return g.Held })
	if len(held) > 0 {
		s.store.Usage() // notices files that were deleted from outside
	}
	if s.endpoint() != nil {
		for batch := range slices.Chunk(held, 1024) {
			s.refetchMissing(ctx, batch)
			s.restoreCopies(ctx, batch)
		}
		s.reconcileAnchors(ctx, held, thorough)
		s.settleDoubts(ctx)
	}
	if err := s.free(); err != nil {
		s.cfg.Log.Warn("cannot free blocks", "error", err)
	}
	s.expireTombstones(time.Now())
	s.pruneRosters()
}

// refetchMissing fetches what is missing from the node's own groups. With no room for that,
// it gives up the rest of a group once another node has all of it.
func (s *Service) refetchMissing(ctx context.Context, groups []*group) {
	routine := groups[randomBelow(len(groups))]
	for _, g := range groups {
		s.mu.Lock()
		whole, suspect := g.here.holds() && g != routine, g.suspect
		s.mu.Unlock()
		if whole && !suspect || ctx.Err() != nil {
			continue
		}
		if suspect {
			for _, e := range g.Blocks {
				_, _ = s.blocks.get(e.ID) // what is damaged reads as missing from now on
			}
		}
		lacking := s.missing(g)
		s.mu.Lock()
		g.suspect = false
		if len(lacking) > 0 {
			g.partial++
		} else {
			g.partial = 0
		}
		// Blocks may be on their way from a writer or another holder.
		due, o := suspect || g.partial > 1, s.offer
		s.mu.Unlock()
		if len(lacking) > 0 && due && o.On && s.lendable(o) > g.Size() {
			s.fetchGroup(ctx, g, lacking, func(b objects.Block) error { return s.take(g, b) })
			if len(s.missing(g)) == 0 {
				if err := s.blocks.sync(); err != nil {
					s.cfg.Log.Warn("cannot store blocks", "error", err)
				}
			}
		}
	}
}

// restoreCopies sends groups to the targets that lack them, and gives up those that
// belong elsewhere.
func (s *Service) restoreCopies(ctx context.Context, groups []*group) {
	r := s.newRound(groups, s.Offer().On)
	r.askTargets(ctx)
	acts := map[*job]bool{}
	s.mu.Lock()
	for _, j := range r.jobs {
		if slices.ContainsFunc(r.targets(j, 0), func(c candidate) bool { return j.statuses[c.id] == accepts }) {
			j.underCopied++
		} else {
			j.underCopied = 0
		}
		// The closest holder acts, and any other if that has not helped.
		first := slices.IndexFunc(j.order, func(c candidate) bool { return c.id == s.self || j.statuses[c.id].holds() })
		closest := first >= 0 && j.order[first].id == s.self
		whole := j.Held && j.here.holds()
		acts[j] = whole && (closest || j.underCopied > 1 || !s.offer.On)
	}
	s.mu.Unlock()
	r.supply(ctx, func(j *job) bool { return acts[j] })
	r.shed(ctx)
}

// superfluous reports whether the group can do without this node. It needs the lock.
func (r *round) superfluous(j *job) bool {
	if !j.Held || j.here == unasked {
		return false
	}
	targets, firm := r.targets(j, 0), 0
	for _, c := range targets {
		if c.id == r.self || c.away > 0 || !j.statuses[c.id].holds() {
			return false
		}
		if j.statuses[c.id] == promises {
			firm++
		}
	}
	switch {
	case !r.offer.On || !j.here.holds():
		return len(targets) > 0
	case j.here == promises && firm < j.copies:
		return false // what is promised does not rest on what is lent
	case j.Terms.Availability > 0:
		// Nodes measure uptime a little differently, and must not undo each other's work.
		return !slices.ContainsFunc(r.targets(j, 1), func(c candidate) bool { return c.id == r.self })
	}
	return true
}

// shed gives up the groups that belong elsewhere. It stops counting as a holder
// before the last check, so that two nodes cannot each rely on the other.
func (r *round) shed(ctx context.Context) {
	var leaving []*job
	due := map[peer.ID][]*job{}
	r.mu.Lock()
	for _, j := range r.jobs {
		const abandonedAfter = 64 // reconcile passes, for a group of which no block ever came
		if j.Held && j.partial > abandonedAfter && !slices.ContainsFunc(j.Blocks, func(e Entry) bool { return r.blocks.priority(e.ID) != objects.Absent }) {
			_ = r.unhold(j.group) // else the next reconcile pass does
		} else if r.superfluous(j) {
			j.leaving = true
			leaving = append(leaving, j)
			for _, c := range r.targets(j, 0) {
				due[c.id] = append(due[c.id], j)
			}
		}
	}
	r.mu.Unlock()
	forEach(ctx, 16, slices.Collect(maps.Keys(due)), func(id peer.ID) {
		r.ask(ctx, id, due[id])
		for _, j := range due[id] {
			r.proveAll(ctx, id, j)
		}
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, j := range leaving {
		checked := !slices.ContainsFunc(r.targets(j, 0), func(c candidate) bool { return !slices.Contains(due[c.id], j) })
		if ctx.Err() == nil && checked && r.superfluous(j) {
			if err := r.unhold(j.group); err != nil {
				r.cfg.Log.Warn("cannot give up a group", "error", err)
			}
		}
		j.leaving = false
	}
}

// proveAll has a node prove every block of a group. A sample will not do, as this node's
// own copy is about to go.
func (r *round) proveAll(ctx context.Context, id peer.ID, j *job) {
	blocks := make([]objects.ID, len(j.Blocks))
	for i, e := range j.Blocks {
		blocks[i] = e.ID
	}
	held, _, err := r.Inquire(ctx, id, r.Asker(id), blocks, true)
	if err != nil || slices.Min(held) < objects.Lent {
		r.mu.Lock()
		defer r.mu.Unlock()
		j.statuses[id] = refuses
	}
}

// free drops the blocks that no held group names any more.
func (s *Service) free() error {
	groups := s.selectGroups(func(g *group) bool { return g.Freeing })
	if len(groups) == 0 {
		return nil
	}
	s.freeing.Lock()
	defer s.freeing.Unlock()
	freeing := s.cfg.Keeper.BeginFreeing(residency.HeldElsewhere)
	defer freeing.End()
	var ids []objects.ID
	s.mu.Lock()
	for _, g := range groups {
		for _, e := range g.Blocks {
			if !s.holds(e.ID) {
				ids = append(ids, e.ID)
			}
		}
	}
	s.mu.Unlock()
	member := len(s.cfg.Registry.Lineages()) > 0
	gone, err := s.blocks.drop(freeing, ids, func(id objects.ID) bool {
		if !member || s.store.Priority(id) == objects.Lent {
			return false
		}
		b, err := s.store.Get(id)
		return err != nil || b.KeyID() == objects.KeyID{} || s.owns(b)
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range groups {
		if err == nil && gone { // else the next reconcile pass tries again
			err = s.setRoles(g, func(r *roles) { r.Freeing = false })
		}
	}
	return err
}

// owns reports whether a block is sealed for one of the home's own views. Whatever
// a manifest claims, such a block is for the home's gc to free.
func (s *Service) owns(b objects.Block) bool {
	s.ringsMu.Lock()
	defer s.ringsMu.Unlock()
	for _, l := range s.cfg.Registry.Lineages() {
		ring := s.rings[l.ID()]
		if views := len(l.ViewBlocks()); ring.views != views {
			if keys, err := l.Unlock(s.cfg.Identity, ring.keys); err == nil {
				ring.keys = keys
			}
			ring.views = views
			s.rings[l.ID()] = ring
		}
		if ring.keys != nil && b.KeyID() != (objects.KeyID{}) {
			_, err := ring.keys.Open(b)
			if _, foreign := errors.AsType[*objects.NoKeyError](err); !foreign {
				return true
			}
		}
	}
	return false
}

// viewKeys is the keys of a view, as of so many of its changes.
type viewKeys struct {
	views int
	keys  *objects.Keyring
}
