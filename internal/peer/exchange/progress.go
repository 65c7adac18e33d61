package exchange

import (
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func (e *Exchange) peerView(peer PeerID, lineage objects.ID) *peerView {
	k := e.link(peer)
	if k == nil {
		return nil
	}
	if k.peerView(lineage) == nil {
		e.openAll(k)
	}
	s := k.peerView(lineage)
	if s != nil {
		s.refresh()
	}
	return s
}

// Counters returns the counters of a connection.
func (e *Exchange) Counters(peer PeerID) Counters {
	if k := e.link(peer); k != nil {
		return k.Counters
	}
	return Counters{}
}

// Progress says what is left to do with a peer, as far as it has spoken.
type Progress struct {
	Taking  bool     // something that it offered has yet to arrive
	Giving  bool     // it has yet to answer something
	Left    int      // blocks known to be still to come
	Refused []string // why it did not take heads; its words
	Failure error    // why something that it offered was not taken
}

// Progress covers the given lineages, or all if there are none.
func (e *Exchange) Progress(peer PeerID, lineages ...objects.ID) (p Progress) {
	k := e.link(peer)
	if k == nil {
		return p
	}
	e.openAll(k)
	for _, s := range k.peerViews {
		if len(lineages) > 0 && !slices.Contains(lineages, s.id) {
			continue
		}
		s.refresh()
		p.Taking = p.Taking || s.theirs.Serial == 0 || len(s.offers)+len(s.pulls) > 0
		for _, pull := range s.pulls {
			p.Left += len(pull.pending) + pull.asked
		}
		if s.failure != nil {
			p.Failure = s.failure
		}
		if !s.sharing() {
			continue
		}
		if s.outdated() {
			p.Refused = append(p.Refused, errOutdated.Error())
			continue
		}
		p.Taking = p.Taking || s.wantsAsked != s.local.wantlist.Version() && !s.local.wantlist.Empty()
		for _, h := range s.local.heads {
			if reason, refused := s.refused[h.Tip]; refused && s.lacks(h) {
				p.Refused = append(p.Refused, reason)
			} else if s.lacks(h) {
				p.Giving = true
			}
		}
	}
	return p
}

// Block returns a block if the store has it and the members of l may.
func (e *Exchange) Block(l *refs.Lineage, id objects.ID) (objects.Block, bool) {
	return e.viewState(l.ID()).get(id)
}

// Has returns the newest records that peer is known to hold, if it has said.
func (e *Exchange) Has(peer PeerID, lineage objects.ID) (refs.Vector, bool) {
	if s := e.peerView(peer, lineage); s != nil && s.sharing() {
		return s.has, true
	}
	return nil, false
}

// IsLazy reports whether peer said that it leaves content with others.
func (e *Exchange) IsLazy(peer PeerID, lineage objects.ID) bool {
	s := e.peerView(peer, lineage)
	return s != nil && s.theirs.Lazy
}

// Awaits reports whether a head of log is on its way from any peer.
func (e *Exchange) Awaits(lineage objects.ID, log refs.Log) bool {
	b := e.viewState(lineage)
	return b != nil && slices.ContainsFunc(b.peerViews, func(s *peerView) bool {
		return s.link.idle < stalledAfter && slices.ContainsFunc(s.pulls, func(p *pull) bool { return p.log == log })
	})
}

// Pulling reports whether blocks are arriving that no head reaches yet.
func (e *Exchange) Pulling() bool {
	return slices.ContainsFunc(e.links, func(k *link) bool {
		return slices.ContainsFunc(k.peerViews, func(s *peerView) bool {
			return slices.ContainsFunc(s.pulls, func(p *pull) bool { return !p.shallow && !p.wants })
		})
	})
}
