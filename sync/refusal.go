package sync

import (
	"context"
	"errors"
	"net"
	"slices"
	"syscall"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
)

// refusals tell early that a machine's daemon is stopped. TCP is refused at once there, while
// QUIC and relays take seconds to give up. The dial goes on, but reads and writes do not
// wait for it.
//
// Only the addresses where the machine was last reached count. Any other, such as
// loopback or one of a private network, may lead to a different machine.
type refusals struct {
	awaited []ma.Multiaddr
	stopped bool // all were refused
}

// expectRefusals prepares for a new dial of m.
func (m *machine) expectRefusals() {
	m.refusals = refusals{}
	for _, a := range parseAddrs(m.PeerRecord.Addrs) {
		if m.TakesTCP && isTCP(a) && ipOf(a).String() == m.Worked {
			m.refusals.awaited = append(m.refusals.awaited, a)
		}
	}
}

func (r *refusals) note(a ma.Multiaddr) {
	if ma.Contains(r.awaited, a) {
		r.awaited = slices.DeleteFunc(r.awaited, a.Equal)
		r.stopped = len(r.awaited) == 0
	}
}

// mayAnswer reports whether a dial of m is under way that is worth waiting for.
func (m *machine) mayAnswer() bool { return m.dialing && !m.refusals.stopped }

// showsTCP reports whether the session is a sign that its machine takes calls over TCP.
// One that called, and has a relay, may sit behind a firewall that refuses them.
func (s *session) showsTCP() bool {
	m, remote := s.machine, s.stream.Conn().RemoteMultiaddr()
	if s.relayed() || !isTCP(remote) {
		return false
	}
	known := m.TakesTCP && m.Worked == ipOf(remote).String()
	return known || s.dialedConn() || !slices.ContainsFunc(parseAddrs(m.PeerRecord.Addrs), isRelayed)
}

func (s *session) dialedConn() bool { return s.stream.Conn().Stat().Direction == network.DirOutbound }

// tcpDialer dials one address, and tells its node of a refusal.
type tcpDialer struct {
	node *Node
	addr ma.Multiaddr
}

func (n *Node) tcpDialerFor(a ma.Multiaddr) (tcp.ContextDialer, error) { return tcpDialer{n, a}, nil }

func (d tcpDialer) DialContext(ctx context.Context, family, address string) (net.Conn, error) {
	c, err := new(net.Dialer).DialContext(ctx, family, address)
	if errors.Is(err, syscall.ECONNREFUSED) {
		n := d.node
		n.mu.Lock()
		defer n.mu.Unlock()
		for _, m := range n.machines {
			m.refusals.note(d.addr)
		}
		n.wake()
	}
	return c, err
}
