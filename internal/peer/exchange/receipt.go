package exchange

import (
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Receipt says how far a change has got with a peer. A greater one implies the
// lesser ones, down to [Pending].
type Receipt int

// The receipts.
const (
	Never   Receipt = iota // it refused, or does not share the view
	Pending                // it has yet to answer
	Shown                  // its readers see the change
	Stored                 // on its disk
)

// visibleFor is how many ticks a run of changes may pause for.
const visibleFor = 2

// Await says which receipt a writer waits for. A head is offered before its writer
// gets to say so, and so the next offers ask for the same.
func (e *Exchange) Await(lineage objects.ID, want Receipt) {
	if b := e.viewState(lineage); b != nil && want == Shown {
		b.visibleUntil = e.ticks + visibleFor
	} else if b != nil {
		b.visibleUntil = 0
	}
}

// Report has peer told now what would wait for the next tick: that the records
// which were shown are stored.
func (e *Exchange) Report(peer PeerID) {
	if k := e.link(peer); k != nil {
		for _, s := range k.peerViews {
			s.tell = s.tell || s.unreported
		}
	}
}

// Confirms reports whether an outgoing message lets a writer go on. So does an offer of a head
// that another machine wrote, since it says that the home has that head.
func (e *Exchange) Confirms(m Message) bool {
	return len(m.Have)+len(m.Shows) > 0 || slices.ContainsFunc(m.Heads, func(h refs.Head) bool {
		return h.Tip.Log.Member != e.Member || e.views[m.Lineage].taken[h.Tip.Log]
	})
}

// Receipt returns what peer has confirmed of a view and the records up to tips.
func (e *Exchange) Receipt(peer PeerID, view *refs.View, tips refs.Vector) Receipt {
	s := e.peerView(peer, view.Lineage)
	if s == nil || !s.allowed() || s.outdated() || s.theirs.Serial > 0 && s.theirs.Standing == Declined {
		return Never
	}
	least := Pending
	if s.holdsView(view) {
		least = Stored
	}
	for _, t := range tips {
		least = min(least, s.receipt(t))
	}
	return least
}

func (s *peerView) receipt(t refs.Tip) Receipt {
	switch {
	case s.elsewhere(t) || s.covers(s.has, t):
		return Stored
	case s.covers(s.shows, t):
		return Shown
	}
	for _, offered := range s.sent.Of(t.Log) {
		if _, refused := s.refused[offered]; refused {
			return Never
		}
	}
	return Pending
}

// elsewhere is enough for the records of other members: the peer is further on, or
// is getting them from where the home did.
func (s *peerView) elsewhere(t refs.Tip) bool {
	switch {
	case t.Log.Member == s.e.Member:
		return false
	case newest(s.has.Of(t.Log)) > t.Seq:
		return true
	case newest(s.sent.Of(t.Log)) >= t.Seq: // it went along with a record that may build on it
		return false
	}
	return !contains(s.local.tips, t) || slices.Contains(s.local.relays[t].told, s.link.tag)
}

func (s *peerView) covers(tips refs.Vector, t refs.Tip) bool {
	covered, _ := tips.Covers(t, s.e.store.Get) // a chain that cannot be read yet confirms nothing
	return covered
}
