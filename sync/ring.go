package sync

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
	"lukechampine.com/blake3"
)

// maxMesh is the most members of a view who all connect to each other. In a larger
// one the machines form a ring, and half of them a second one, in another order.
// That makes three links each on average, and no single machine can cut the rest
// in two. A change crosses each link once, at the cost of two messages.
const maxMesh = 16

// Ticks of a link between members of large views.
const (
	keepAliveAfter = 14 // of silence, before a ping
	dropAfter      = 5  // out of use, before one that is no neighbour's is closed
)

var errUnneeded = errors.New("the connection is no longer needed")

// linkPlan says whether the node stays connected to a machine, which in a large view it
// does only to its neighbours.
type linkPlan struct {
	onDemand     bool      // it shares only large views, so leases are taken on demand
	notNeighbour bool      // it is also no neighbour on a ring, so it is dialed on demand
	used         time.Time // when it last had to be connected
	began        time.Time // of the first dial since it was last connected
	lazy         map[*refs.Lineage]bool
	positions    *[2][32]byte // its place on each of the two rings
}

func ringPositions(id peer.ID) *[2][32]byte {
	return &[2][32]byte{blake3.Sum256([]byte("\x00" + id)), blake3.Sum256([]byte("\x01" + id))}
}

func (n *Node) large(v *refs.View) bool {
	readers := 0
	for _, m := range v.Members {
		if v.Reads(m.Key) {
			readers++
		}
	}
	return readers > n.mesh
}

// planLinks works out whom to stay connected to.
func (n *Node) planLinks() {
	var large, small []*refs.Lineage
	for _, l := range n.opts.Registry.Lineages() {
		if v := l.View(); len(v.Members) > n.mesh && n.large(v) {
			large = append(large, l)
		} else {
			small = append(small, l)
		}
	}
	for _, m := range n.machines {
		m.onDemand, m.notNeighbour = false, false
	}
	if len(large) == 0 {
		return
	}
	rings := make([][]*machine, len(large))
	for i, l := range large {
		rings[i] = n.membersOf(l)
		for _, m := range rings[i] {
			m.onDemand = true
			m.notNeighbour = !m.chosen() && len(m.Relay) == 0
			if m.positions == nil {
				m.positions = ringPositions(m.id)
			}
		}
	}
	for _, l := range small {
		for _, m := range n.membersOf(l) {
			m.onDemand, m.notNeighbour = false, false
		}
	}
	self := &machine{linkPlan: linkPlan{positions: ringPositions(n.id)}}
	for i, l := range large {
		for _, after := range successors(self, rings[i]) {
			n.pickNeighbours(l, after)
		}
	}
}

// successors lists, for each ring that self is on, the others in order after it.
func successors(self *machine, others []*machine) (rings [][]*machine) {
	for i := range self.positions {
		ring := append(slices.Clone(others), self)
		slices.SortFunc(ring, func(a, b *machine) int { return bytes.Compare(a.positions[i][:], b.positions[i][:]) })
		ring = ring[:len(ring)/(i+1)]
		if at := slices.Index(ring, self); at >= 0 {
			rings = append(rings, slices.Concat(ring[at+1:], ring[:at]))
		}
	}
	return rings
}

// pickNeighbours goes round a ring up to the first machine that answers, and for a
// full replica on to the first that is not lazy. The more have failed, the more it
// tries at once.
func (n *Node) pickNeighbours(l *refs.Lineage, ring []*machine) {
	failed, trying, linked := 0, 0, false
	for _, m := range ring {
		if _, spoke := n.core.Has(m.peerID(), l.ID()); spoke {
			if m.lazy == nil {
				m.lazy = map[*refs.Lineage]bool{}
			}
			m.lazy[l] = n.core.IsLazy(m.peerID(), l.ID())
		}
		if linked && m.lazy[l] {
			continue
		}
		m.notNeighbour = false
		switch {
		case m.connected():
			linked = true
			if !m.lazy[l] || n.lazy(l) {
				return
			}
		case m.session != nil, m.dialErr != nil, !m.began.IsZero() && time.Since(m.began) > n.timing.tick:
			failed++
		default:
			trying++
			if trying > failed {
				return
			}
		}
	}
}

// keepAlive runs at each tick. An on-demand link pings only while it has work under way,
// after the peer missed a lease, or to show that it is alive.
func (s *session) keepAlive() {
	n, m := s.node, s.machine
	if !m.onDemand {
		s.scheduleHeartbeat()
		return
	}
	p, wasBusy := n.core.Progress(m.peerID()), s.busy
	s.busy = p.Taking || p.Giving || len(s.calls)+s.serving > 0
	patience := keepAliveAfter
	if !s.outbound {
		patience += 2 // so that only one side pings
	}
	s.silentTicks++
	staysBusy := s.busy && wasBusy
	if staysBusy || m.tried || s.silentTicks > patience {
		s.ping()
	}
	if !m.notNeighbour || len(s.calls) > 0 || staysBusy {
		m.used = time.Now()
	} else if s.outbound && time.Since(m.used) > dropAfter*n.timing.tick {
		s.end(errUnneeded)
	}
}

// alive reports whether the peer holds a lease, or would get one for the asking.
func (s *session) alive() bool {
	if s.granted() {
		return true
	}
	overdue := !s.asked.IsZero() && time.Since(s.asked) >= s.node.timing.lease
	return s.machine.onDemand && !s.machine.tried && !overdue
}
