package lock

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// Hold is a granted request. It is renewed until [Hold.Release]. With a quorum, its
// user must stop when [Hold.Left] runs out.
type Hold struct {
	// Missed lists the members who could not be asked, and so may hold it too.
	Missed []refs.Member

	service *Service
	lineage *refs.Lineage
	request Request
	entry   *entry
	try     tryID

	alive context.Context // ends with the renewals
	stop  context.CancelFunc

	mu      sync.Mutex // guards the fields below
	held    bool       // the request has been granted
	renewal *time.Timer
	lost    error                   // why the quorum was lost, once it is
	asked   map[string]ivysync.Peer // the machines that are to get a Cancel, by ID
	votes   map[string]time.Time    // when each machine was asked for its latest grant
	rivals  []refs.Key
}

func (s *Service) newHold(l *refs.Lineage, r Request, e *entry) *Hold {
	h := &Hold{
		service: s, lineage: l, request: r, entry: e, try: tryID(rand.Uint64()),
		asked: map[string]ivysync.Peer{}, votes: map[string]time.Time{},
	}
	h.alive, h.stop = context.WithCancel(context.Background())
	return h
}

// prepare makes one try, and returns the member who is in the way, if one is.
func (h *Hold) prepare(ctx context.Context) (rival *refs.Key, err error) {
	s, l := h.service, h.lineage
	s.net.Freshen(ctx, l)
	var peers, present []ivysync.Peer
	for _, p := range s.Peers(l, h.request) {
		if h.request.Waive && s.hasWaiver(l, p) {
			present = append(present, p)
		} else {
			peers = append(peers, p)
		}
	}
	h.scheduleRenewal()
	answers := make([]*answer, len(peers))
	if len(peers) > 0 {
		_, sum := tipsOf(l)
		forEachPeer(peers, func(i int, p ivysync.Peer) {
			answers[i] = h.ask(ctx, p, prepare{Tips: sum, Waive: h.request.Waive})
		})
	}
	for _, a := range answers {
		if a != nil && !a.Granted {
			return &a.Rival, ctx.Err()
		}
	}
	forEachPeer(peers, func(i int, p ivysync.Peer) {
		if a := answers[i]; a != nil && !h.covers(a) && s.net.CatchUp(ctx, l, p) != nil {
			answers[i] = nil
		}
	})
	for i, p := range peers {
		if answers[i] != nil {
			present = append(present, p)
		}
	}
	h.Missed = s.Absent(l, h.request, present)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	h.mu.Lock()
	h.held = true
	h.mu.Unlock()
	if !h.request.Quorum {
		return nil, nil
	}
	if err := s.checkMajority(l, present); err != nil {
		return nil, err
	}
	_, err = h.Left()
	return nil, err
}

// forEachPeer runs f for all peers in parallel, and waits for them.
func forEachPeer(peers []ivysync.Peer, f func(int, ivysync.Peer)) {
	var all sync.WaitGroup
	for i, p := range peers {
		all.Go(func() { f(i, p) })
	}
	all.Wait()
}

// ask sends a Prepare to p and notes its vote. It returns nil if p gives no proper
// answer.
func (h *Hold) ask(ctx context.Context, p ivysync.Peer, m prepare) *answer {
	s := h.service
	m.Try, m.Demand = h.try, h.entry.Demand
	h.mu.Lock()
	if h.alive.Err() != nil {
		h.mu.Unlock()
		return nil
	}
	h.asked[p.ID] = p
	h.mu.Unlock()
	ctx, stop := context.WithTimeout(ctx, s.timing.answer)
	defer stop()
	sent := time.Now()
	waived := s.waivers.current(viewMember{h.lineage.ID(), p.Member})
	body, err := s.net.Call(ctx, h.lineage, p, callPrepare, codec.Encode(m))
	if err != nil {
		return nil
	}
	a, err := codec.DecodeMessage[answer](body)
	if err != nil || len(a.Tips) > maxTips {
		return nil
	}
	s.table.observe(a.Clock)
	if m.Waive && a.Waived && h.covers(&a) {
		s.waivers.add(waived, p.ID, sent)
	}
	if h.request.Quorum && h.isHeld() {
		_, _ = h.Left() // so that this vote cannot hide a gap before it
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case a.Granted && sent.After(h.votes[p.ID]):
		h.votes[p.ID] = sent
	case !a.Granted && !m.Renewal:
		delete(h.asked, p.ID) // there is nothing to cancel
	case !a.Granted && a.Rival == p.Member && !slices.Contains(h.rivals, p.Member):
		h.rivals = append(h.rivals, p.Member)
	}
	return &a
}

func (h *Hold) isHeld() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.held
}

// covers reports whether the home has what a peer has.
func (h *Hold) covers(a *answer) bool {
	const farBehind = 64 // asking is quicker than reading more records than this
	if a.Many || len(a.Tips) == 0 {
		return !a.Many
	}
	held := refs.TipsOf(h.lineage.Held())
	return !slices.ContainsFunc(a.Tips, func(tip refs.Tip) bool {
		if slices.ContainsFunc(held.Of(tip.Log), func(t refs.Tip) bool { return t.Seq > tip.Seq+farBehind }) {
			return true
		}
		covered, _ := held.Covers(tip, h.service.store) // a chain that cannot be read covers nothing
		return !covered
	})
}

// scheduleRenewal has renew run after one period, unless the hold has ended.
func (h *Hold) scheduleRenewal() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.alive.Err() == nil {
		h.renewal = time.AfterFunc(h.service.timing.renew, h.renew)
	}
}

// renew renews the grants. Once the request is held, it also tells the machines that
// have connected since.
func (h *Hold) renew() {
	h.scheduleRenewal()
	for _, p := range h.service.Peers(h.lineage, h.request) {
		h.mu.Lock()
		if _, voted := h.votes[p.ID]; voted || h.held {
			go h.ask(h.alive, p, prepare{Renewal: true})
		}
		h.mu.Unlock()
	}
}

// cancel ends the renewals and sends Cancel. The channel closes once all have answered.
func (h *Hold) cancel() <-chan struct{} {
	s, done := h.service, make(chan struct{})
	h.mu.Lock()
	h.stop()
	h.renewal.Stop()
	peers := slices.Collect(maps.Values(h.asked))
	h.mu.Unlock()
	if len(peers) == 0 {
		close(done)
		return done
	}
	s.work.Go(func() {
		defer close(done)
		ctx, stop := context.WithTimeout(context.Background(), s.timing.linger)
		defer stop()
		forEachPeer(peers, func(_ int, p ivysync.Peer) {
			_, _ = s.net.Call(ctx, h.lineage, p, callCancel, codec.Encode(cancel{Try: h.try})) // else it lapses
		})
	})
	return done
}

// Release gives up the hold. Publish what was written under it first. The channel
// closes once the other machines know, or have been given up on.
func (h *Hold) Release() <-chan struct{} {
	done := h.cancel()
	h.service.table.remove(h.entry)
	return done
}

// Rivals returns the members who turned out to hold it too, having taken it while
// they were out of reach.
func (h *Hold) Rivals() (rivals []refs.Member) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, key := range h.rivals {
		rivals = append(rivals, h.lineage.View().Member(key))
	}
	return rivals
}
