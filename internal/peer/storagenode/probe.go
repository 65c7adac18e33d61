package storagenode

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"example.org/ivy/objects"
	"github.com/libp2p/go-libp2p/core/peer"
)

func (s *Service) probeEvery() time.Duration {
	return min(max(s.cfg.Absence()/4, 100*time.Millisecond), time.Minute)
}

// runProber probes every node, to learn its uptime and to notice its absence.
func (s *Service) runProber(e *endpoint) {
	var explored time.Time
	for saved := 0; ; {
		var due <-chan time.Time
		s.ReadSettings() // the file may have been edited
		if s.InUse() {
			s.probeAll(e.ctx)
			stale := time.Since(explored) > 10*time.Minute
			if stale { // nodes may have come that have not heard of this home
				explored = time.Now()
				s.explore(e.ctx, e)
			}
			s.mu.Lock()
			if stale || saved != len(s.nodes) {
				saved = len(s.nodes)
				if s.saveNodes() != nil {
					saved = -1
				}
			}
			s.mu.Unlock()
			due = time.After(s.probeEvery())
		}
		select {
		case <-e.ctx.Done():
			return
		case <-s.introduced:
			explored = time.Time{}
		case <-due:
		}
	}
}

// Probe tries the nodes that are away, without waiting for their turn, and looks
// for any that have taken their place.
func (s *Service) Probe(ctx context.Context) {
	e := s.endpoint()
	if e != nil {
		s.greetUnproved(ctx, e)
	}
	nodes := s.listNodes()
	away := slices.DeleteFunc(slices.Clone(nodes), func(c candidate) bool { return c.away == 0 })
	if len(away) < len(nodes) { // the others will do, so those that stay silent are not waited for
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Second)
		defer cancel()
	}
	if e != nil && len(away) > 0 {
		var looking sync.WaitGroup
		looking.Go(func() { s.lookUp(ctx, e, string(s.self)) })
		forEach(ctx, 64, away, func(c candidate) { s.greet(ctx, e, c.id) })
		looking.Wait()
	}
}

func (s *Service) noteGreeting(from peer.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if n := s.nodes[from]; n != nil {
		n.greeted = true
	}
}

// skipProbe reports whether n has greeted the home since the last probe. That lets one
// greeting a period serve both nodes of a pair.
func (s *Service) skipProbe(n *remoteNode) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	spare := n.greeted && n.present() && !n.probed.IsZero()
	n.greeted = false
	return spare
}

// probeAll greets every node, and updates its uptime and absence.
func (s *Service) probeAll(ctx context.Context) {
	s.mu.Lock()
	e, nodes := s.net, slices.Collect(maps.Values(s.nodes))
	s.mu.Unlock()
	if e == nil {
		return
	}
	var mu sync.Mutex
	up := map[*remoteNode]bool{}
	forEach(ctx, 64, nodes, func(n *remoteNode) {
		if s.skipProbe(n) || s.greet(ctx, e, n.ID) {
			mu.Lock()
			defer mu.Unlock()
			up[n] = true
		}
	})
	if ctx.Err() != nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, n := range nodes {
		// If none answers, it is more likely this home that is cut off.
		if len(up) > 0 && !n.probed.IsZero() {
			n.Uptime.observe(min(time.Since(n.probed), 2*s.probeEvery()+shortTimeout), up[n])
		}
		n.probed = time.Now()
		s.unsaved = true
		if n.present() {
			continue
		}
		if !n.overdue && time.Since(n.away) >= s.cfg.Absence() {
			n.overdue = true
			s.changed()
		}
		if len(up) > 0 && time.Since(time.Unix(n.Seen, 0)) > forgetAfter && n.overdue {
			delete(s.nodes, n.ID)
		}
	}
}

// noteLost queues transparent blocks that the store has lost, for runLossReporter.
func (s *Service) noteLost(ids []objects.ID) {
	s.lostMu.Lock()
	defer s.lostMu.Unlock()
	s.lost = append(s.lost, ids...)
	if len(s.lost) > 1<<20 { // offline for long: a reconcile pass finds the rest
		s.lost = s.lost[len(s.lost)/2:]
	}
	s.losses.Send()
}

// runLossReporter tells the other holders of a displaced group at once.
func (s *Service) runLossReporter(e *endpoint) {
	for {
		select {
		case <-e.ctx.Done():
			return
		case <-s.losses:
		}
		s.lostMu.Lock()
		ids := s.lost
		s.lost = nil
		s.lostMu.Unlock()

		hit, nodes, uptime := map[*group]bool{}, s.listNodes(), s.Uptime()
		tell := map[peer.ID][]objects.ID{}
		s.mu.Lock()
		for _, id := range ids {
			var size uint32
			for _, cl := range s.claims[id] {
				if cl.Held {
					hit[cl.group] = true
					cl.here = unasked
					size = cl.size
				}
			}
			s.displaced.Add(int64(size))
		}
		for g := range hit {
			others := maps.Clone(g.holders)
			for _, c := range plan(nodes.from(g.key), g.Terms.Needs(uptime), int(g.Terms.Zones), candidate.usable) {
				others[c.id] = true
			}
			for id := range others {
				tell[id] = append(tell[id], g.id)
			}
		}
		s.mu.Unlock()
		forEach(e.ctx, 32, slices.Collect(maps.Keys(tell)), func(id peer.ID) {
			for batch := range slices.Chunk(tell[id], maxIDs) {
				_, _ = s.call(e.ctx, id, &request{Lost: batch}, shortTimeout, nil) // else its next reconcile pass tells it
			}
		})
		if len(hit) > 0 {
			s.wake.Send()
		}
	}
}
