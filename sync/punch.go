package sync

import (
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

const maxPunchAddrs = 8

// newPuncher feeds libp2p's hole punching with what peers say in their greeting.
// Left to itself it knows only addresses seen over QUIC, and only public ones.
func (n *Node) newPuncher(e *endpoint, h host.Host) (*holepunch.Service, error) {
	identifier, ok := h.(interface{ IDService() identify.IDService })
	if !ok {
		return nil, errors.New("the host cannot identify its peers")
	}
	return holepunch.NewService(h, identifier.IDService(), func() []ma.Multiaddr {
		n.mu.Lock()
		defer n.mu.Unlock()
		var addrs []ma.Multiaddr
		for _, m := range n.wanted() {
			if m.session != nil && m.session.outside {
				addrs = append(addrs, e.seenAs(m.session.observed)...)
			}
		}
		addrs = ma.Unique(addrs)
		addrs = append(addrs, slices.DeleteFunc(e.localAddrs(), func(a ma.Multiaddr) bool { return isTCP(a) || manet.IsIPLoopback(a) })...)
		return addrs[:min(len(addrs), maxPunchAddrs)]
	})
}

// seenAs returns the node's QUIC address from outside. If it was seen over TCP, the
// guess is that the router keeps the port, as most do.
func (e *endpoint) seenAs(observed ma.Multiaddr) (addrs []ma.Multiaddr) {
	if !isTCP(observed) {
		return []ma.Multiaddr{observed}
	}
	for _, a := range e.host.Network().ListenAddresses() {
		if supported(a) && !isTCP(a) && a[0].Code() == observed[0].Code() {
			addrs = append(addrs, slices.Concat(observed[:1], a[1:]))
		}
	}
	return addrs
}

// observe takes the peer's word on where the connection comes from.
func (s *session) observe(text string) {
	a, err := ma.NewMultiaddr(text)
	if err != nil || !supported(a) || s.relayed() || manet.IsIPLoopback(a) {
		return
	}
	own, _ := manet.InterfaceMultiaddrs() // with none, any address is another
	s.observed, s.outside = a, !slices.ContainsFunc(own, func(b ma.Multiaddr) bool { return b.Equal(a[:1]) })
	if s.outside && s.node.wants(s.machine) {
		s.net.behindNAT.Store(true)
	}
}

func (s *session) relayed() bool { return isRelayed(s.stream.Conn().RemoteMultiaddr()) }

// canGoDirect reports whether a relayed session should move to a direct connection
// that has come up. That is left to one side.
func (s *session) canGoDirect() bool {
	return s.relayed() && s.node.id < s.machine.id &&
		slices.ContainsFunc(s.net.host.Network().ConnsToPeer(s.machine.id), func(c network.Conn) bool { return !isRelayed(c.RemoteMultiaddr()) })
}
