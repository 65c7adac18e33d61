package sync

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// idleTimer measures how long a session has done nothing but ping.
type idleTimer struct {
	session  *session
	counters exchange.Counters
	moved    int64
	since    time.Time
}

func (s *session) newIdleTimer() *idleTimer {
	return &idleTimer{session: s, counters: s.node.core.Counters(s.machine.peerID()), moved: s.moved.Load(), since: time.Now()}
}

// idle returns the time since the session last made progress.
func (w *idleTimer) idle() time.Duration {
	const moreThanPings = 16 << 10
	if next := w.session.newIdleTimer(); next.counters != w.counters || next.moved-w.moved > moreThanPings {
		*w = *next
	}
	return time.Since(w.since)
}

// errBroken marks a connection that ended, which is worth dialing again.
var errBroken = errors.New("the connection broke")

// waitUntil waits for done while the session lasts and makes progress.
func (s *session) waitUntil(ctx context.Context, timeout time.Duration, done func() bool) (err error) {
	n, w, taken := s.node, s.newIdleTimer(), s.node.taken
	stopped := n.await(ctx, func() bool {
		if taken != n.taken && s.within(s.heldUntil) && n.core.Progress(s.machine.peerID()).Taking {
			taken = n.taken
			w = s.newIdleTimer() // what it offered may be coming from another peer
		}
		switch {
		case errors.Is(s.err, errProtocol):
			err = s.err
		case s.err != nil:
			err = fault.Unreachable.Errorf("%w: %s", errBroken, printable(s.err.Error()))
		case done():
		case w.idle() > timeout:
			err = errSilent
		default:
			return false
		}
		return true
	})
	return cmp.Or(stopped, err)
}

// withSession runs f on a session with m. If that breaks it tries a new one, and gives
// up after three in a row that brought no blocks.
func (n *Node) withSession(ctx context.Context, m *machine, timeout time.Duration, f func(*session) error) error {
	for fruitless := 0; ; fruitless++ {
		taken := n.taken
		s, err := n.connect(ctx, m, timeout)
		if err == nil {
			err = f(s)
		}
		if n.taken != taken {
			fruitless = 0
		}
		if !errors.Is(err, errBroken) || fruitless == 2 {
			return err
		}
	}
}

// exchangeGoal says when an exchange with a peer is complete.
type exchangeGoal struct {
	lineages []objects.ID // none means all
	both     bool         // the peer must also have what this home has
	timeout  time.Duration
}

// exchangeWith has the peer offer all that it has now, and waits until it has arrived.
func (n *Node) exchangeWith(ctx context.Context, m *machine, g exchangeGoal) error {
	id := m.peerID()
	return n.withSession(ctx, m, g.timeout, func(s *session) error {
		n.core.Restate(id, g.lineages...)
		// A view takes several steps to introduce, so go on until a round has none.
		const maxRounds = 16
		for range maxRounds {
			rounds, ping := n.core.Counters(id).Rounds, s.ping()
			var p exchange.Progress
			err := s.waitUntil(ctx, g.timeout, func() bool {
				p = n.core.Progress(id, g.lineages...)
				return s.ponged >= ping && !p.Taking && (!g.both || !p.Giving)
			})
			if err != nil || p.Failure != nil {
				return cmp.Or(err, p.Failure)
			}
			if !g.both || n.core.Counters(id).Rounds == rounds {
				break
			}
		}
		return nil
	})
}

// CatchUp returns once the home has all of l that p had when it was called.
func (n *Node) CatchUp(ctx context.Context, l *refs.Lineage, p Peer) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	m, err := n.member(l, p)
	if err != nil {
		return err
	}
	return n.exchangeWith(ctx, m, exchangeGoal{lineages: []objects.ID{l.ID()}, timeout: n.timing.silence})
}

// SyncOptions adjust [Node.Sync].
type SyncOptions struct {
	// Timeout bounds a peer's silence, not the transfer. The default is 10 seconds.
	Timeout time.Duration
	// Progress is told the bytes received, and an estimate of how many will be.
	Progress func(done, total int64)
}

// Report says what a [Node.Sync] did.
type Report struct {
	Reached        []Peer
	Failed         []Failure
	Sent, Received int64 // bytes
}

// Failure says why an exchange with a peer is incomplete.
type Failure struct {
	Peer Peer
	Err  error
}

// Sync exchanges with every peer now, and returns once both directions are
// complete. It fails if that worked with none, or if this home could not store
// what arrived.
func (n *Node) Sync(ctx context.Context, opts SyncOptions) (r Report, err error) {
	defer n.showProgress(opts.Progress)()
	sent, received := n.Traffic()
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.peerMachines()) == 0 {
		return r, nil
	}
	if err := n.start(); err != nil {
		return r, err
	}
	results := n.exchangeWithAll(ctx, exchangeGoal{both: true, timeout: cmp.Or(opts.Timeout, n.timing.silence)})
	for _, m := range n.selected(func(m *machine) bool { _, ok := results[m]; return ok }) {
		failure := results[m]
		if refused := n.core.Progress(m.peerID()).Refused; failure == nil && len(refused) > 0 {
			failure = fault.Denied.Errorf("it refused a change: %s", printable(refused[0]))
		}
		if results[m] == nil {
			r.Reached = append(r.Reached, m.peer())
		}
		if failure != nil {
			r.Failed = append(r.Failed, Failure{m.peer(), failure})
		}
		if isLocalFailure(failure) && errors.Is(failure, n.core.Progress(m.peerID()).Failure) {
			err = failure
		}
	}
	r.Sent, r.Received = n.sent.Load()-sent, n.received.Load()-received
	err = cmp.Or(ctx.Err(), err, n.unlocked(n.opts.Registry.Store().Sync))
	if err == nil && len(r.Reached) == 0 && len(r.Failed) > 0 {
		first := n.selected(func(m *machine) bool { return results[m] != nil })[0]
		err = fault.Unreachable.Errorf("no peer could be reached (%s: %w)", n.name(first), results[first])
		if fault.HintOf(err) == "" {
			err = fault.Unreachable.Errorf("%w", err).WithHint("`ivy peer ls` shows when each was last seen")
		}
	}
	return r, err
}

// isLocalFailure reports whether a head failed by this home's fault, such as a full disk.
func isLocalFailure(err error) bool {
	_, malformed := errors.AsType[*objects.MalformedError](err)
	return err != nil && fault.KindOf(err) == fault.Failure && !malformed
}

// unlocked runs f with n.mu released.
func (n *Node) unlocked(f func() error) error {
	n.mu.Unlock()
	defer n.mu.Lock()
	return f()
}

// exchangeWithAll exchanges with every peer in parallel. It goes round again if one of
// them brought blocks or peers that the others may lack.
func (n *Node) exchangeWithAll(ctx context.Context, g exchangeGoal) map[*machine]error {
	results := map[*machine]error{}
	for range 3 {
		var all sync.WaitGroup
		taken := n.taken
		for _, m := range n.peerMachines() {
			if results[m] == nil {
				all.Go(func() {
					n.mu.Lock()
					defer n.mu.Unlock()
					results[m] = n.exchangeWith(ctx, m, g)
				})
			}
		}
		n.mu.Unlock()
		all.Wait()
		n.mu.Lock()
		unmet := slices.ContainsFunc(n.peerMachines(), func(m *machine) bool { _, met := results[m]; return !met })
		if !unmet && (n.taken == taken || len(results) == 1) {
			break
		}
	}
	return results
}

// showProgress calls f, without the lock, until the function it returns is called.
// The blocks still to come are taken to be like those so far.
func (n *Node) showProgress(f func(done, total int64)) (stop func()) {
	if f == nil {
		return func() {}
	}
	measure := func() (taken, left int64) {
		n.mu.Lock()
		defer n.mu.Unlock()
		for _, m := range n.machines {
			if c := n.core.Counters(m.peerID()); c.Blocks > 0 {
				left += int64(n.core.Progress(m.peerID()).Left) * (c.Bytes / c.Blocks)
			}
		}
		return n.taken, left
	}
	before, _ := measure()
	reporter := worker.NewGroup(context.Background())
	reporter.Go(func(ctx context.Context) {
		for more := true; more; {
			more = worker.Sleep(ctx, 100*time.Millisecond) // the last report follows the stop
			taken, left := measure()
			f(taken-before, taken-before+left)
		}
	})
	return reporter.Stop
}
