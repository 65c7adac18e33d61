// Package exchange decides what two nodes tell each other so that both end up
// with the same views, heads and blocks. It reaches no network, clock or random
// source, and needs no read key: equal calls give equal messages.
//
// A head is added only once the store holds all the structure that it reaches,
// and all the content too, unless the replica is lazy or the sender lacks it.
// Messages may be reordered or repeated. If one is lost, both sides must
// [Exchange.Disconnect], and what is left of that connection must be dropped.
//
// An Exchange is not safe for concurrent use.
package exchange

import (
	"cmp"
	"slices"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// PeerID names a machine. A member may have several.
type PeerID string

// Config says whose exchange it is. The functions may be nil.
type Config struct {
	Self     PeerID
	Member   refs.Key
	Registry *refs.Registry
	// Keeper owns the blocks of the registry's store. It may be nil if nothing frees any.
	Keeper *residency.Keeper
	// Lazy reports whether the home leaves a lineage's content with its peers.
	Lazy func(*refs.Lineage) bool
	// Trusts reports whether a peer with no view in common may bring one.
	Trusts func(PeerID) bool
	// Owns reports whether a sealed block belongs to a lineage. Nil says yes.
	Owns func(*refs.Lineage, objects.Block) bool
	// Outdated reports whether a peer reads only format 1.
	Outdated func(PeerID) bool
	// Listed is called when all the lists of members that a peer had for a view have come.
	Listed func()
}

// Exchange is one node's side of all its connections.
type Exchange struct {
	Config
	store *objects.Store
	views map[objects.ID]*viewState
	links []*link // sorted by peer
	ticks uint64
}

// link is a connection.
type link struct {
	peer      PeerID
	tag       Tag
	member    refs.Key
	peerViews []*peerView // sorted by lineage
	jobs      []job
	queued    int // blocks that the jobs ask for
	viewCount int // that its states name
	idle      int // ticks since a block that was asked for arrived
	reads     int // of old records, in this turn
	Counters
}

// Counters only grow while a connection lasts.
type Counters struct {
	// Rounds counts states and views, either way. These call for an answer.
	Rounds uint64
	// Steps counts signs of progress: blocks taken or served, and tips confirmed.
	Steps uint64
	// Blocks and Bytes count what was taken.
	Blocks, Bytes int64
}

// New returns an exchange with no connections.
func New(c Config) *Exchange {
	if c.Keeper == nil {
		c.Keeper = residency.New(c.Registry.Store())
	}
	return &Exchange{Config: c, store: c.Registry.Store(), views: map[objects.ID]*viewState{}}
}

// Connect starts afresh with a peer that has proved to act for member.
func (e *Exchange) Connect(peer PeerID, member refs.Key) {
	e.Disconnect(peer)
	at, _ := e.find(peer)
	e.links = slices.Insert(e.links, at, &link{peer: peer, tag: tagOf(peer), member: member})
}

// Disconnect forgets a peer. Blocks already taken stay, so a transfer resumes.
func (e *Exchange) Disconnect(peer PeerID) {
	at, ok := e.find(peer)
	if !ok {
		return
	}
	for _, s := range e.links[at].peerViews {
		for _, p := range s.pulls {
			p.end(fault.Unreachable.Errorf("the connection ended"))
		}
		if s.local != nil {
			s.local.leave(s)
		}
	}
	e.links = slices.Delete(e.links, at, at+1)
}

func (e *Exchange) find(peer PeerID) (int, bool) {
	return slices.BinarySearchFunc(e.links, peer, func(k *link, p PeerID) int { return cmp.Compare(k.peer, p) })
}

func (e *Exchange) link(peer PeerID) *link {
	if at, ok := e.find(peer); ok {
		return e.links[at]
	}
	return nil
}

// Receive takes a message. An error means that the peer broke the protocol, and
// should be disconnected. Afterwards there may be something to send to any peer.
func (e *Exchange) Receive(peer PeerID, m Message) error {
	k := e.link(peer)
	if k == nil {
		return nil
	}
	if err := m.check(); err != nil {
		return err
	}
	s := k.peerView(m.Lineage)
	if s == nil {
		if len(k.peerViews) >= MaxLineages {
			return pastLimit("views", MaxLineages)
		}
		s = e.open(k, m.Lineage)
	}
	return s.receive(m)
}

// Outgoing returns what peer should hear now, apart from the blocks that it
// asked for. The store must be synced before a message that [Message.Promises].
func (e *Exchange) Outgoing(peer PeerID) []Message {
	out, _ := e.outgoing(peer, true)
	return out
}

// Answers is [Exchange.Outgoing] that puts off new offers, and reports whether there may be any.
func (e *Exchange) Answers(peer PeerID) (out []Message, withheld bool) {
	return e.outgoing(peer, false)
}

func (e *Exchange) outgoing(peer PeerID, offers bool) (out []Message, withheld bool) {
	k := e.link(peer)
	if k == nil {
		return nil, false
	}
	e.openAll(k)
	k.reads = 0
	for _, s := range k.peerViews {
		out = s.outgoing(out, offers)
		withheld = withheld || s.changed()
	}
	return out, withheld
}

// Yielded reports whether work for peer was put off so that others get a turn.
// [Exchange.Outgoing] goes on with it.
func (e *Exchange) Yielded(peer PeerID) bool {
	k := e.link(peer)
	return k != nil && k.reads > readsPerTurn
}

// Drain returns all that [Exchange.Outgoing] and [Exchange.Serve] have for peer,
// for a caller that need not bound its memory.
func (e *Exchange) Drain(peer PeerID) []Message {
	out := e.Outgoing(peer)
	for e.Yielded(peer) {
		out = append(out, e.Outgoing(peer)...)
	}
	for m, ok := e.Serve(peer); ok; m, ok = e.Serve(peer) {
		out = append(out, m)
	}
	return out
}

// openAll opens a peer view for each lineage that the peer is or was a member of.
func (e *Exchange) openAll(k *link) {
	for _, l := range e.Registry.Lineages() {
		if k.peerView(l.ID()) == nil && l.View().Member(k.member).Role != 0 {
			e.open(k, l.ID())
		}
	}
}

// Restate has both sides say again all that the other lacks, and try again what
// failed. An empty list of lineages means all.
func (e *Exchange) Restate(peer PeerID, lineages ...objects.ID) {
	k := e.link(peer)
	if k == nil {
		return
	}
	for _, s := range k.peerViews {
		if len(lineages) == 0 || slices.Contains(lineages, s.id) {
			s.restate, s.failure = true, nil
			s.forgetOffers()
			if len(lineages) == 0 {
				s.wantsAsked = 0
			}
		}
	}
}

// Ticks after which something is done.
const (
	relayAfter    = 2   // pass on a head that its sender meant to deliver itself
	stalledAfter  = 2   // let another peer supply the same log
	retryAfter    = 30  // try again a head that could not be taken
	giveUpAfter   = 60  // end a transfer that gets nothing
	askAgainEvery = 300 // ask again for content that nobody had
)

// Tick marks the passing of about a second.
func (e *Exchange) Tick() {
	for _, b := range e.views {
		b.noteWants()
	}
	e.ticks++
	for _, b := range e.views {
		b.forget(func(r relay) bool { return e.ticks-r.tick >= relayAfter })
	}
	for _, k := range e.links {
		k.idle++
		if !slices.ContainsFunc(k.peerViews, func(s *peerView) bool { return len(s.pulls) > 0 }) {
			k.idle = 0
		}
		for _, s := range k.peerViews {
			s.tick()
		}
	}
}

func (e *Exchange) lazy(l *refs.Lineage) bool { return e.Lazy != nil && e.Lazy(l) }

// Knows reports whether member and this home read a view together.
func (e *Exchange) Knows(member refs.Key) bool {
	return member == e.Member || e.Related(member, e.Member)
}

// Related reports whether a and b both read a view that this home reads.
func (e *Exchange) Related(a, b refs.Key) bool {
	return slices.ContainsFunc(e.Registry.Lineages(), func(l *refs.Lineage) bool {
		v := l.View()
		return v.Reads(a) && v.Reads(b) && v.Reads(e.Member)
	})
}

// welcomes reports whether the peer may bring a lineage that the home lacks.
func (e *Exchange) welcomes(k *link) bool {
	return len(e.Registry.Lineages()) < MaxLineages && (e.Knows(k.member) || e.Trusts != nil && e.Trusts(k.peer))
}

func (k *link) find(lineage objects.ID) (int, bool) {
	return slices.BinarySearchFunc(k.peerViews, lineage, func(s *peerView, id objects.ID) int { return s.id.Compare(id) })
}

func (k *link) peerView(lineage objects.ID) *peerView {
	if at, ok := k.find(lineage); ok {
		return k.peerViews[at]
	}
	return nil
}

func (e *Exchange) open(k *link, lineage objects.ID) *peerView {
	s := &peerView{e: e, link: k, id: lineage}
	at, _ := k.find(lineage)
	k.peerViews = slices.Insert(k.peerViews, at, s)
	return s
}
