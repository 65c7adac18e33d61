package sync

import (
	"context"
	"slices"

	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/refs"
)

// Delivery says which of the other members confirmed a change. A member with
// several machines counts if one did.
type Delivery struct {
	Acked  []refs.Key
	Missed []refs.Key // not connected, stalled, or refused it
}

// Publish waits until every connected member has l's view and heads on disk, or
// has lost its lease, or makes no progress. Heads also travel without it.
func (n *Node) Publish(ctx context.Context, l *refs.Lineage) Delivery {
	return n.deliver(ctx, l, exchange.Stored)
}

// Show is [Node.Publish] for a run of small changes. It waits until members show
// them, and leaves each a second to put them on its own disk.
func (n *Node) Show(ctx context.Context, l *refs.Lineage) Delivery {
	return n.deliver(ctx, l, exchange.Shown)
}

func (n *Node) deliver(ctx context.Context, l *refs.Lineage, want exchange.Receipt) (d Delivery) {
	view, heads := l.Heads()
	tips := refs.TipsOf(heads)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.delivering++
	defer func() { n.delivering-- }()
	n.core.Await(l.ID(), want)
	n.flush()
	n.tryOnce(ctx, l, (*session).granted)
	for _, m := range n.membersOf(l) {
		if s := m.session; s != nil && m.onDemand && !s.within(s.grantedUntil.Add(-n.timing.brief)) {
			s.ping() // its lease would end before it has had time to confirm
		}
	}
	waiting, acked, watches := n.membersOf(l), map[refs.Key]bool{}, map[*session]*idleTimer{}
	hurried := map[*session]bool{}
	_ = n.await(ctx, func() bool { // who has not confirmed by then has missed it
		waiting = slices.DeleteFunc(waiting, func(m *machine) bool {
			s := m.session
			if s == nil {
				return !m.dialing || m.tried
			}
			got := n.core.Receipt(m.peerID(), view, tips)
			if got >= want {
				acked[s.member], s.lagging = true, 0
				return true
			}
			if watches[s] == nil {
				watches[s] = s.newIdleTimer()
			}
			if got == exchange.Shown && !hurried[s] {
				hurried[s] = true
				s.ping()
			}
			if watches[s].idle() > n.timing.silence && !s.revoked() {
				s.lagging = n.core.Counters(m.peerID()).Steps + 1
				s.void()
			}
			m.tried = m.tried || !s.granted()
			return got == exchange.Never || !s.granted() || s.revoked() && !s.within(s.promised)
		})
		return len(waiting) == 0
	})
	for _, m := range waiting { // the caller's time ran out
		if m.session != nil {
			m.session.void()
		}
	}
	for _, member := range view.Members {
		if acked[member.Key] && member.Key != n.self {
			d.Acked = append(d.Acked, member.Key)
		} else if view.Reads(member.Key) && member.Key != n.self {
			d.Missed = append(d.Missed, member.Key)
		}
	}
	return d
}
