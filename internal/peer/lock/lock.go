// Package lock lets the members of a view take turns. A request is granted once
// this machine and every connected one has promised to grant no rival, and the
// newest records of them all are here. Requests are served oldest first.
//
// A promise lapses unless it is renewed, by the clock of the machine that gave it.
// With a quorum, a holder knows that it has lost before a rival can be granted,
// whatever the network does and whichever daemons restart.
package lock

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/worker"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// timing holds the periods that docs/locks.md explains.
type timing struct {
	renew   time.Duration // between a holder's renewals
	lapse   time.Duration // how long a grant without a quorum lasts after its last Prepare
	answer  time.Duration // how long a connected peer may take to answer
	linger  time.Duration // how long a Prepare waits for younger rivals to cancel
	backoff time.Duration // the longest pause between tries
	waiver  time.Duration // how long one lasts, which must be less than a lease
	// A holder counts on a vote until trust has passed since it asked. The voter keeps
	// its word until promise has passed. The difference is the holder's time to stop.
	trust, promise time.Duration
}

var standard = timing{
	renew: time.Second, lapse: 6 * time.Second, answer: 5 * time.Second, linger: time.Second,
	backoff: 250 * time.Millisecond, waiver: 2 * time.Second, trust: 5 * time.Second, promise: 12 * time.Second,
}

// Service is one machine's part in the protocol. It is safe for concurrent use.
type Service struct {
	self    refs.Key
	net     *ivysync.Node
	store   refs.Getter
	timing  timing
	table   *table
	waivers waivers
	work    sync.WaitGroup
}

// Open returns a service that keeps its promises in dir, and answers calls on net.
func Open(dir string, self refs.Key, get refs.Getter, net *ivysync.Node, log *slog.Logger) *Service {
	s := &Service{self: self, net: net, store: get, timing: standard, waivers: waivers{byMember: map[viewMember]*waiver{}}}
	s.table = openTable(filepath.Join(dir, "locks"), s.timing.promise, log)
	net.Handle(callPrepare, s.onPrepare)
	net.Handle(callCancel, s.onCancel)
	return s
}

// Close waits for the Cancels that are under way.
func (s *Service) Close() { s.work.Wait() }

// Busy reports whether the machine has promised anything.
func (s *Service) Busy() bool { return s.table.busy() }

// Request says what to hold.
type Request struct {
	// What names the thing that is locked, for an error message.
	What  string
	Names []Name
	// Shared lets others hold it too, if they also share.
	Shared bool
	// Quorum requires a majority of the members, for as long as it is held.
	Quorum bool
	// Writers leaves out the members who may only read.
	Writers bool
	// Waive is for one of a run of changes. While no other member asks for anything,
	// most of them need no message. They can miss a record that nobody waited for.
	Waive bool
	// Wait bounds the wait for rivals. With zero there is one try.
	Wait time.Duration
	// Waiting, if set, is told once who is in the way.
	Waiting func(rival refs.Member)
}

// Acquire returns once r is granted. Members who cannot be reached are left out,
// unless r needs a quorum: see [Hold.Missed].
func (s *Service) Acquire(ctx context.Context, l *refs.Lineage, r Request) (_ *Hold, err error) {
	if !r.Shared {
		if err := l.View().CheckWriter(refs.NewLog(s.self, refs.MainLog, l.ID())); err != nil {
			return nil, err
		}
	}
	if r.Quorum {
		if err := s.reachMajority(ctx, l); err != nil {
			return nil, err
		}
	}
	deadline := time.Now().Add(r.Wait)
	mine := s.table.enqueue(l.ID(), s.self, r)
	defer func() {
		if err != nil {
			s.table.remove(mine)
		}
	}()
	for pause := time.Millisecond; ; pause = min(2*pause, s.timing.backoff) {
		rival, err := s.table.grant(ctx, mine, time.Time{})
		if rival != nil && err == nil {
			r.reportWaiting(l, rival.Member)
			rival, err = s.table.grant(ctx, mine, deadline)
			pause = time.Millisecond
		}
		if err != nil {
			return nil, err
		}
		if rival != nil {
			return nil, s.giveUp(ctx, l, r, rival.Member)
		}
		began, h := time.Now(), s.newHold(l, r, mine)
		who, err := h.prepare(ctx)
		if err == nil && who == nil {
			return h, nil
		}
		took := time.Since(began)
		s.table.yield(mine)
		h.cancel()
		if err != nil {
			return nil, err
		}
		if time.Now().After(deadline) {
			return nil, s.giveUp(ctx, l, r, *who)
		}
		if pause == s.timing.backoff {
			r.reportWaiting(l, *who)
		}
		if !worker.Sleep(ctx, rand.N(pause+min(took, s.timing.backoff))) {
			return nil, ctx.Err()
		}
	}
}

// reportWaiting calls r.Waiting, the first time only.
func (r *Request) reportWaiting(l *refs.Lineage, rival refs.Key) {
	if r.Waiting != nil {
		r.Waiting(l.View().Member(rival))
		r.Waiting = nil
	}
}

// giveUp returns the error for a request that a rival has kept waiting too long.
func (s *Service) giveUp(ctx context.Context, l *refs.Lineage, r Request, rival refs.Key) error {
	if r.Quorum {
		if err := s.reachMajority(ctx, l); err != nil {
			return err
		}
	}
	return fault.Precondition.Errorf("%s is still locked by %s", r.What, l.View().Member(rival).Name).
		WithHint("try again, or wait longer with --timeout")
}

// asks reports whether a request goes to the machines of this member.
func (r *Request) asks(m refs.Member) bool {
	return m.Role == refs.Writer || m.Role == refs.Reader && !r.Writers
}

// Absent returns the other members whom r concerns, except those with a machine
// among present.
func (s *Service) Absent(l *refs.Lineage, r Request, present []ivysync.Peer) (absent []refs.Member) {
	for _, m := range l.View().Members {
		if m.Key != s.self && r.asks(m) && !slices.ContainsFunc(present, func(p ivysync.Peer) bool { return p.Member == m.Key }) {
			absent = append(absent, m)
		}
	}
	return absent
}

// Peers returns the connected machines that r would go to.
func (s *Service) Peers(l *refs.Lineage, r Request) []ivysync.Peer {
	view := l.View()
	return slices.DeleteFunc(s.net.Connected(l), func(p ivysync.Peer) bool { return !r.asks(view.Member(p.Member)) })
}
