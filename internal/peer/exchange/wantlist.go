package exchange

import (
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// noteWants starts the clock of worthAsking again if the wantlist has grown.
func (b *viewState) noteWants() {
	if version := b.wantlist.Version(); version != b.wantsNoted {
		b.wantsNoted = version
		b.wantedAt = b.e.ticks
	}
}

// worthAsking is true 2, 4, 8 and so on ticks after the wantlist has grown: a head that
// came by way of a lazy member may have overtaken its content.
func (b *viewState) worthAsking() bool {
	age := b.e.ticks - b.wantedAt
	powerOfTwo := age&(age-1) == 0
	return age >= 2 && age < askAgainEvery && powerOfTwo && !b.wantlist.Empty()
}

// askForWants asks each peer in turn, once, for what is on the wantlist.
func (s *peerView) askForWants() {
	b := s.local
	version := b.wantlist.Version()
	if s.wantsAsked == version || !s.sharing() {
		return
	}
	if b.wantlist.Empty() {
		s.wantsAsked = version
		return
	}
	if b.busy(s, func(p *pull) bool { return p.wants || p.log != refs.Log{} }) {
		return
	}
	s.wantsAsked = version
	ids, err := b.wantlist.Missing()
	if err != nil {
		s.failure = err
		return
	}
	p := b.newPull()
	p.wants = true
	p.lazy = false
	for _, id := range ids {
		p.pending = append(p.pending, item{Link: objects.Link{ID: id, Content: true}})
	}
	p.then = func(err error) {
		if err == nil {
			s.wantsAnswered = version
			_, err = b.wantlist.Missing()
		}
		if err != nil {
			s.failure = err
		}
	}
	s.start(p, nil)
}

// wanting reports whether the home lacks content that the peer may yet supply.
func (s *peerView) wanting() bool {
	wantlist := s.local.wantlist
	return !wantlist.Empty() && s.wantsAnswered != wantlist.Version()
}

// HoldsContent reports whether a peer that holds a record also holds all of its content
// that this home could give it.
func (e *Exchange) HoldsContent(peer PeerID, lineage objects.ID) bool {
	s := e.peerView(peer, lineage)
	return s != nil && !s.theirs.Lazy && !s.theyWant
}
