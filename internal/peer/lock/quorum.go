package lock

import (
	"context"
	"slices"
	"sort"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/worker"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// checkMajority counts a member only if all its known machines are present.
// Otherwise one with two could vote on both sides of a partition.
func (s *Service) checkMajority(l *refs.Lineage, present []ivysync.Peer) error {
	counts := map[refs.Key]bool{s.self: true}
	for _, p := range present {
		counts[p.Member] = true
	}
	for _, known := range s.net.Peers() {
		if !slices.ContainsFunc(present, func(p ivysync.Peer) bool { return p.ID == known.ID }) {
			delete(counts, known.Member)
		}
	}
	view, members, votes := l.View(), 0, 0
	for _, m := range view.Members {
		if view.Reads(m.Key) {
			members++
			if counts[m.Key] {
				votes++
			}
		}
	}
	if 2*votes > members {
		return nil
	}
	return fault.Unreachable.Errorf("no majority: %d of %d members answered", votes, members).
		WithHint("`ivy peer ls` shows who is connected; a member counts only if all its machines are")
}

// reachMajority dials the absent machines if the connected ones are too few.
func (s *Service) reachMajority(ctx context.Context, l *refs.Lineage) error {
	if s.checkMajority(l, s.net.Connected(l)) == nil {
		return nil
	}
	ctx, stop := context.WithTimeout(ctx, 2*s.timing.linger)
	defer stop()
	forEachPeer(s.net.Peers(), func(_ int, p ivysync.Peer) {
		if !p.Connected {
			_ = s.net.CatchUp(ctx, l, p) // what matters is whether it is connected afterwards
		}
	})
	return s.checkMajority(l, s.net.Connected(l))
}

// Left returns how long a hold with a quorum is safe without another renewal.
// Once it is lost, it stays lost.
func (h *Hold) Left() (time.Duration, error) {
	s := h.service
	h.mu.Lock()
	defer h.mu.Unlock()
	var voters []ivysync.Peer
	for id, asked := range h.votes {
		if worker.Elapsed(asked) < s.timing.trust {
			voters = append(voters, h.asked[id])
		}
	}
	if h.lost == nil {
		h.lost = s.checkMajority(h.lineage, voters)
	}
	if h.lost != nil {
		return 0, h.lost
	}
	slices.SortFunc(voters, func(a, b ivysync.Peer) int { return h.votes[b.ID].Compare(h.votes[a.ID]) })
	needed := sort.Search(len(voters), func(n int) bool { return s.checkMajority(h.lineage, voters[:n]) == nil })
	if needed == 0 {
		return s.timing.trust, nil
	}
	return s.timing.trust - worker.Elapsed(h.votes[voters[needed-1].ID]), nil
}
