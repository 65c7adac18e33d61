package exchange

import (
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

// Forget ends all transfers of a lineage that the registry no longer lists. Peers are
// then told that the home does not share it.
func (e *Exchange) Forget(lineage objects.ID) {
	delete(e.views, lineage)
	for _, k := range e.links {
		s := k.peerView(lineage)
		if s == nil {
			continue
		}
		for _, p := range s.pulls {
			p.end(fault.Denied.Errorf("the view was forgotten"))
		}
		// The serial numbers go on, so that the peer takes the next state for the newer one.
		*s = peerView{e: e, link: k, id: lineage, theirs: s.theirs, serial: s.serial, restate: true}
	}
}

// takes reports whether the peer may bring this lineage, which the home lacks.
func (s *peerView) takes() bool {
	return s.e.welcomes(s.link) && s.e.Registry.Forgotten(s.id) == nil
}

// Declines reports whether peer has said that it wants nothing of a lineage.
func (e *Exchange) Declines(peer PeerID, lineage objects.ID) bool {
	s := e.peerView(peer, lineage)
	return s != nil && s.theirs.Serial > 0 && s.theirs.Standing == Declined
}
