package sync

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	pb "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/pb"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"golang.org/x/time/rate"
)

const (
	maxRelays     = 2 // that a node is reached through
	maxRelayAddrs = 3 // of each

	maxReservations = 1024
	maxCircuits     = 128 // from or to one machine
	reservationLife = time.Hour
	// Ticks until a reservation is renewed, and until a refused one is tried again.
	renewAfter   = 600
	refusedAfter = 5
)

// RelayFor has the node relay for the keys that allow accepts, as well as for its
// peers and [Settings.RelayKeys]. It is called with the node's lock held, and may
// be nil.
func (n *Node) RelayFor(allow func(refs.Key) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.relayFor = allow
	n.dropUnrelayed()
}

func (n *Node) relaysFor(m *machine) bool {
	if m == nil || m.Removed || n.opts.NoRelay {
		return false
	}
	member := m.PeerRecord.Member
	if n.isPeer(m) || slices.Contains(n.opts.RelayKeys, member) {
		return true
	}
	return n.relayFor != nil && n.relayFor(member)
}

// dropUnrelayed ends the circuits of those who are no longer allowed.
func (n *Node) dropUnrelayed() {
	e := n.net
	if e == nil {
		return
	}
	for id := range e.reserved {
		if !n.relaysFor(n.machines[id]) {
			delete(e.reserved, id)
			e.tasks.Go(func() {
				for _, c := range e.host.Network().ConnsToPeer(id) {
					for _, s := range c.GetStreams() {
						if s.Protocol() == proto.ProtoIDv2Stop {
							_ = s.Reset()
						}
					}
				}
			})
		}
	}
}

// relayACL decides whom the node relays for.
type relayACL struct {
	node      *Node
	net       *endpoint
	strangers *rate.Limiter
}

func (g relayACL) AllowReserve(id peer.ID, _ ma.Multiaddr) bool {
	g.node.mu.Lock()
	defer g.node.mu.Unlock()
	allowed := g.node.relaysFor(g.node.machines[id])
	if allowed {
		g.net.reserved[id] = true
	}
	return allowed
}

// AllowConnect goes by who is called. The caller may hold a ticket, or be a member
// of a view that the relay knows nothing of, and is for the other end to judge.
func (g relayACL) AllowConnect(from peer.ID, _ ma.Multiaddr, to peer.ID) bool {
	n := g.node
	n.mu.Lock()
	defer n.mu.Unlock()
	return g.net.reserved[to] && n.relaysFor(n.machines[to]) && (n.relaysFor(n.machines[from]) || g.strangers.Allow())
}

// newRelay sets no limit on a circuit's bytes or time: libp2p's are meant to
// arrange a hole punch, and not to carry files where that fails.
func (n *Node) newRelay(e *endpoint, h host.Host) (*relay.Relay, error) {
	return relay.New(h, relay.WithACL(relayACL{n, e, rate.NewLimiter(strangerRate, maxCircuits)}), relay.WithResources(relay.Resources{
		ReservationTTL: reservationLife, MaxCircuits: maxCircuits, BufferSize: 64 << 10,
		MaxReservations: maxReservations, MaxReservationsPerIP: maxReservations, MaxReservationsPerASN: maxReservations,
	}))
}

func isRelayed(a ma.Multiaddr) bool { return len(a) > 0 && a[len(a)-1].Code() == ma.P_CIRCUIT }

// dialable reports whether a is a supported address, or a circuit through one.
func dialable(a ma.Multiaddr) bool {
	if isRelayed(a) {
		return len(a) > 2 && a[len(a)-2].Code() == ma.P_P2P && supported(a[:len(a)-2])
	}
	return supported(a)
}

// relays returns the peers that the node's peer record names as its relays.
func (n *Node) relays() []*machine {
	return n.selected(func(m *machine) bool { return len(m.Relay) > 0 && n.isPeer(m) })
}

// reservation is the state of this node's request that the session's peer relay for it.
type reservation struct {
	outside   bool // the peer sees another address than the node has
	reserving bool
	reserved  bool
	reserveAt time.Time // when to renew it, or to ask again
}

// reserveDue keeps a place at peers that are beyond the node's NAT, or that the
// user added. A relay stays on the peer record while it is away, until another is found.
func (n *Node) reserveDue() {
	e, live := n.net, 0
	candidates := n.selected(func(m *machine) bool {
		s := m.session
		if s != nil && (s.reserved || s.reserving) {
			live++
		}
		if s == nil || s.reserving || time.Now().Before(s.reserveAt) {
			return false
		}
		useful := n.isPeer(m) && (s.outside || m.Added)
		return useful && !s.relayed() && !manet.IsIPLoopback(s.stream.Conn().RemoteMultiaddr())
	})
	for _, outside := range []bool{true, false} {
		for _, m := range candidates {
			s := m.session
			if s.outside != outside {
				continue
			}
			// A peer inside the NAT gives way to one beyond it.
			if !s.reserved && live >= maxRelays && (!outside || !slices.ContainsFunc(n.relays(), (*machine).inside)) {
				continue
			}
			if !s.reserved {
				live++
			}
			s.reserving = true
			e.tasks.Go(s.reserve)
		}
	}
}

func (m *machine) inside() bool { return m.session != nil && !m.session.outside }

func (s *session) reserve() {
	n, m := s.node, s.machine
	ctx, cancel := context.WithTimeout(s.ctx, n.timing.silence)
	defer cancel()
	_, err := client.Reserve(ctx, s.net.host, peer.AddrInfo{ID: m.id})
	n.mu.Lock()
	defer n.mu.Unlock()
	defer n.wake()
	s.reserving = false
	s.reserved = err == nil
	if s.err != nil {
		return
	}
	if err == nil {
		s.reserveAt = time.Now().Add(renewAfter * n.timing.tick)
		m.Relay = s.circuits()
		n.trimRelays(m)
	} else {
		n.opts.Log.Debug("no relay", "peer", m.id, "error", err)
		wait := min(refusedAfter*n.timing.tick+time.Since(s.began)/4, renewAfter*n.timing.tick)
		s.reserveAt = time.Now().Add(wait)
		if refusal, ok := errors.AsType[client.ReservationError](err); ok && refusal.Status == pb.Status_PERMISSION_DENIED {
			m.Relay = nil
		}
	}
	n.renewPeerRecord()
	n.flush()
}

// trimRelays makes room for newest, at the cost of one that is away if there is one.
func (n *Node) trimRelays(newest *machine) {
	for _, spare := range []func(*machine) bool{func(m *machine) bool { return m.session == nil || !m.session.reserved }, (*machine).inside} {
		for _, m := range n.relays() {
			if m != newest && spare(m) && len(n.relays()) > maxRelays {
				m.Relay = nil
				if m.session != nil {
					m.session.reserved = false
				}
			}
		}
	}
}

// circuits returns the addresses of this node by way of the session's peer. Others
// may well be on another side of it, so those that are not private come first.
func (s *session) circuits() (addrs []string) {
	m := s.machine
	known := slices.DeleteFunc(parseAddrs(slices.Concat(m.Given, m.PeerRecord.Addrs)), func(a ma.Multiaddr) bool { return isRelayed(a) || manet.IsIPLoopback(a) })
	for _, private := range []bool{false, true} {
		for _, a := range known {
			circuit := a.String() + "/p2p/" + m.id.String() + "/p2p-circuit"
			fits := len(addrs) < maxRelayAddrs && len(circuit) <= maxAddrLength
			if fits && manet.IsPrivateAddr(a) == private && !slices.Contains(addrs, circuit) {
				addrs = append(addrs, circuit)
			}
		}
	}
	return addrs
}

// awaitRelays waits briefly for reservations and port mappings under way, so that the
// addresses about to be shown include them.
func (n *Node) awaitRelays() {
	e := n.net
	ctx, cancel := context.WithTimeout(e.ctx, n.timing.brief)
	defer cancel()
	for _, m := range n.machines {
		if s := m.session; s != nil && !s.reserved {
			s.reserveAt = time.Time{} // the relay's user may just have allowed this key
		}
	}
	n.dialDue()
	n.reserveDue()
	_ = n.await(ctx, func() bool { // failing that, the direct addresses may do
		return len(n.selected(func(m *machine) bool {
			reserving := m.session != nil && m.session.reserving
			firstDial := m.Added && m.dialing && m.dialed.Before(e.began)
			return reserving || firstDial
		})) == 0
	})
	_ = n.await(e.ctx, func() bool { return !e.mapping.pending() })
}
