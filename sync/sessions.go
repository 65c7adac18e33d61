package sync

import (
	"context"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/refs"
)

// Sessions is for the other packages of this module, and may change in any release.
func (n *Node) Sessions() overlay.Sessions { return sessions{n} }

type sessions struct{ node *Node }

func (all sessions) Self() string { return all.node.id.String() }

func (all sessions) Connected(l *refs.Lineage) (list []overlay.Session) {
	n := all.node
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, m := range n.connectedTo(l) {
		list = append(list, overlay.Session{Machine: overlay.Machine{ID: m.idText(), Member: m.PeerRecord.Member}, Began: m.session.began})
	}
	return list
}

// Await does not wait until nothing is left to take, as [Node.CatchUp] does: a peer that keeps
// writing would put that off for ever.
func (all sessions) Await(ctx context.Context, l *refs.Lineage, from overlay.Machine, tips refs.Vector) error {
	n := all.node
	n.mu.Lock()
	defer n.mu.Unlock()
	m, err := n.member(l, Peer{ID: from.ID})
	if err != nil {
		return err
	}
	s := m.session
	if s == nil {
		return fault.Unreachable.Errorf("%w", errBroken)
	}
	arrived := false
	err = s.waitUntil(ctx, n.timing.silence, func() bool {
		arrived = reaches(refs.TipsOf(l.Held()), tips) || !n.core.Progress(m.peerID(), l.ID()).Taking
		return arrived || !s.alive()
	})
	if err == nil && !arrived {
		return errSilent
	}
	return err
}

// reaches reports whether each log of tips is held that far. A log that has forked is not
// told by its numbers.
func reaches(held, tips refs.Vector) bool {
	return !slices.ContainsFunc(tips, func(tip refs.Tip) bool {
		own := held.Of(tip.Log)
		return !slices.Contains(own, tip) && (len(own) != 1 || len(tips.Of(tip.Log)) > 1 || own[0].Seq <= tip.Seq)
	})
}

func (all sessions) Unawaited(l *refs.Lineage) {
	all.node.mu.Lock()
	defer all.node.mu.Unlock()
	all.node.core.Await(l.ID(), exchange.Shown)
}
