package exchange

import (
	"cmp"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// maxPulls bounds the logs of a lineage that are taken from one peer at once.
const maxPulls = 16

var errStalled = fault.Unreachable.Errorf("the peer stopped sending")

// offer is a checked head that waits for its turn.
type offer struct {
	head    refs.Head
	told    []Tag
	visible bool
}

// consider checks offered heads before anything is fetched for them.
func (s *peerView) consider(m Message) {
	for _, h := range m.Heads {
		if o := (offer{h, m.Told, m.Visible}); contains(s.local.held, h.Tip) {
			s.confirm(o)
		} else if s.outdated() {
			s.refuse(h.Tip, errOutdated)
		} else if err := s.local.CheckHead(h); err != nil {
			s.refuse(h.Tip, err)
		} else {
			s.offers = append(s.offers, o)
		}
	}
	if len(m.Heads) > 0 { // the newest first, since it brings the others along
		slices.SortStableFunc(s.offers, func(a, b offer) int {
			return cmp.Or(cmp.Compare(b.head.Tip.Seq, a.head.Tip.Seq), a.head.Tip.Compare(b.head.Tip))
		})
		s.offers = slices.CompactFunc(s.offers, func(a, b offer) bool { return a.head.Tip == b.head.Tip })
	}
}

// confirm answers an offer, unless the same one is on its way to the peer.
func (s *peerView) confirm(o offer) {
	switch tip := o.head.Tip; {
	case contains(s.sent, tip):
	case o.visible && contains(s.local.held, tip): // only those are reported later
		s.next.Shows = append(s.next.Shows, tip)
		s.unreported = true
	default:
		s.next.Have = append(s.next.Have, tip)
	}
}

func (s *peerView) refuse(tip refs.Tip, err error) {
	reason := err.Error()
	s.next.Refused = append(s.next.Refused, Refusal{Tip: tip, Reason: reason[:min(len(reason), maxReason)]})
}

// work moves every transfer on as far as it goes, and starts those that can start.
func (s *peerView) work(blocks pool) {
	if !s.allowed() {
		for _, p := range s.pulls {
			p.end(fault.Denied.Errorf("the peer no longer shares the view"))
		}
		s.pulls, s.offers = nil, nil
		return
	}
	s.pulls = slices.DeleteFunc(s.pulls, func(p *pull) bool { return p.advance(blocks) })
	s.offers = slices.DeleteFunc(s.offers, func(o offer) bool { return s.take(o, blocks) })
	s.askForWants()
}

func (s *peerView) start(p *pull, blocks pool) {
	p.source = s
	if !p.advance(blocks) {
		s.pulls = append(s.pulls, p)
	}
}

// take starts on an offer, unless its log is being fetched already.
func (s *peerView) take(o offer, blocks pool) bool {
	b, tip := s.local, o.head.Tip
	if len(s.pulls) >= maxPulls || b.busy(s, func(p *pull) bool { return p.log == tip.Log }) {
		return false
	}
	p := b.newPull()
	p.follow(tip)
	p.log = tip.Log
	p.then = func(err error) {
		if err == nil && p.news {
			var news bool
			news, err = b.AddHead(o.head)
			if news {
				b.taken[tip.Log] = true
			}
			if news && len(o.told) > 0 {
				b.relays[tip] = relay{told: o.told, from: s, tick: s.e.ticks}
			}
			b.refresh()
		}
		if err != nil {
			s.refuse(tip, err)
			s.failure = err
			s.retry = s.e.ticks + retryAfter
			return
		}
		s.confirm(o)
		s.learn(refs.Vector{tip})
	}
	s.start(p, blocks)
	return true
}

// Request is a request for blocks from one peer.
type Request struct {
	Done bool
	Err  error
	pull *pull
}

// Cancel gives the request up. What has arrived stays.
func (r *Request) Cancel() {
	if !r.Done {
		r.pull.end(fault.Unreachable.Errorf("cancelled"))
	}
}

// Fetch asks peer for just these blocks. That it lacks some is no error.
func (e *Exchange) Fetch(peer PeerID, lineage objects.ID, ids []objects.ID) *Request {
	return e.request(peer, lineage, func(p *pull) {
		p.shallow, p.lazy = true, false
		for _, id := range slices.Backward(ids) {
			p.pending = append(p.pending, item{Link: objects.Link{ID: id, Content: true}})
		}
	})
}

// FetchTree asks peer for a block of structure and all that it reaches.
func (e *Exchange) FetchTree(peer PeerID, lineage, root objects.ID) *Request {
	return e.request(peer, lineage, func(p *pull) { p.pending = []item{{Link: objects.Link{ID: root}}} })
}

// FetchLog asks peer for the records up to tip and all that they reach, for
// when no head names them.
func (e *Exchange) FetchLog(peer PeerID, lineage objects.ID, tip refs.Tip) *Request {
	return e.request(peer, lineage, func(p *pull) { p.follow(tip) })
}

func (e *Exchange) request(peer PeerID, lineage objects.ID, plan func(*pull)) *Request {
	s := e.peerView(peer, lineage)
	if s == nil || !s.allowed() {
		return &Request{Done: true, Err: fault.Unreachable.Errorf("the peer does not share the view")}
	}
	r := &Request{pull: s.local.newPull()}
	r.pull.then = func(err error) { r.Done, r.Err = true, err }
	plan(r.pull)
	s.start(r.pull, nil)
	return r
}

// Adopt adds a head whose blocks came by other means, such as a bundle.
// It reports whether the head was news.
func (e *Exchange) Adopt(l *refs.Lineage, h refs.Head) (news bool, err error) {
	if err := l.CheckHead(h); err != nil {
		return false, err
	}
	p := e.viewState(l.ID()).newPull()
	p.follow(h.Tip)
	p.then = func(failure error) {
		err = failure
		if err == nil {
			news, err = l.AddHead(h)
		}
	}
	p.advance(nil)
	return news, err
}
