package sync

import (
	"cmp"
	"context"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// JoinOptions adjust [Node.Join].
type JoinOptions struct {
	// Name is what the other members will call this one.
	Name string
	// Timeout bounds the inviter's silence, not the transfer. The default is 10 seconds.
	Timeout time.Duration
	// Lazy leaves content with the peers, for [Node.Fetch]. It has no effect on a
	// view of which the home has records already.
	Lazy bool
	// Progress is told the bytes received, and an estimate of how many will be.
	Progress func(done, total int64)
}

// Joined is the outcome of [Node.Join].
type Joined struct {
	Lineage *refs.Lineage
	// Snapshot is the inviter's newest, or zero if it could not supply one. Its
	// blocks are in the store.
	Snapshot objects.ID
}

// Join uses a ticket, and returns once the home has caught up with the inviter.
// After a failure the same ticket can be tried again, and resumes the transfer.
func (n *Node) Join(ctx context.Context, t Ticket, opts JoinOptions) (Joined, error) {
	if err := refs.CheckName(opts.Name); err != nil && opts.Name != "" {
		return Joined{}, err
	}
	switch t.body.Peer {
	case "":
		return Joined{}, fault.Usage.Errorf("the ticket is empty")
	case n.id:
		return Joined{}, fault.Usage.Errorf("this home issued the ticket itself").WithHint("run `ivy join` on the other machine")
	}
	defer n.showProgress(opts.Progress)()
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.start(); err != nil {
		return Joined{}, err
	}
	if n.overlay != nil {
		n.overlay.Introduce(t.contacts())
	}
	id, m := t.Lineage(), n.machine(t.body.Peer)
	m.joining++
	m.addAddrs(t.addrs()...)
	defer func() {
		m.joining--
		if !n.isPeer(m) && m.session != nil {
			m.session.end(errRemoved)
		}
		n.forgetIfUnused(m)
	}()
	if l := n.opts.Registry.Lineage(id); (l == nil || len(l.Held()) == 0) && opts.Lazy != n.state.Lazy[id] {
		n.state.Lazy[id] = opts.Lazy
		if err := n.save(); err != nil {
			return Joined{}, err
		}
	}
	n.reconnectIfEmpty(id)
	opts.Timeout = cmp.Or(opts.Timeout, n.timing.silence)
	j, err := n.join(ctx, m, t, opts)
	if fault.KindOf(err) == fault.Unreachable {
		if n.overlay != nil && n.overlay.Active() { // the view may yet come from storage nodes
			m.Invited, m.Removed = &id, false
			n.saveOrLog()
		}
		err = fault.Unreachable.Errorf("cannot reach the owner of the view: %w", err).
			WithHint("the ticket stays valid: try again once that machine is online")
	}
	return j, err
}

func (n *Node) join(ctx context.Context, m *machine, t Ticket, opts JoinOptions) (Joined, error) {
	id := t.Lineage()
	var answer joinAnswer
	err := n.withSession(ctx, m, opts.Timeout, func(s *session) error {
		body, err := s.ask(ctx, call{Lineage: id, Name: callJoin, Body: codec.Encode(joinRequest{t.body.Secret, opts.Name})}, opts.Timeout)
		if err == nil {
			answer, err = codec.DecodeMessage[joinAnswer](body)
		}
		return err
	})
	if err != nil {
		return Joined{}, err
	}
	m.Removed = false
	if err := n.exchangeWith(ctx, m, exchangeGoal{lineages: []objects.ID{id}, both: true, timeout: opts.Timeout}); err != nil {
		return Joined{}, err
	}
	l := n.opts.Registry.Lineage(id)
	if l == nil || !l.View().Reads(n.self) {
		return Joined{}, fault.Denied.Errorf("the inviter did not send a view that lists this member")
	}
	if !answer.Snapshot.IsZero() {
		if err := n.fetchTree(ctx, m, id, answer.Snapshot, opts.Timeout); err != nil {
			n.opts.Log.Warn("joining without a snapshot", "error", err)
			answer.Snapshot = objects.ID{}
		}
	}
	if err := cmp.Or(ctx.Err(), n.unlocked(n.opts.Registry.Store().Sync), n.save()); err != nil {
		return Joined{}, err
	}
	if s := m.session; s != nil { // failing that, the ticket still serves nobody else
		_, _ = s.ask(ctx, call{Lineage: id, Name: callJoined}, opts.Timeout)
	}
	return Joined{Lineage: l, Snapshot: answer.Snapshot}, nil
}

func (s *session) ask(ctx context.Context, c call, timeout time.Duration) ([]byte, error) {
	w := s.newIdleTimer()
	return s.call(ctx, c, func() bool { return w.idle() > timeout })
}

func (n *Node) fetchTree(ctx context.Context, m *machine, lineage, root objects.ID, timeout time.Duration) error {
	return n.withSession(ctx, m, timeout, func(s *session) error {
		request := n.core.FetchTree(m.peerID(), lineage, root)
		defer request.Cancel()
		s.due.Send()
		err := s.waitUntil(ctx, timeout, func() bool { return request.Done })
		return cmp.Or(err, request.Err)
	})
}
