package sync

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

const maxPunchAddrs = 8

// newPuncher gives libp2p's hole punching the addresses to try. Left to itself it
// knows only those seen over QUIC, and only public ones.
func newPuncher(e *endpoint, h host.Host) (*holepunch.Service, error) {
	identifier, ok := h.(interface{ IDService() identify.IDService })
	if !ok {
		return nil, errors.New("the host cannot identify its peers")
	}
	identified, err := h.EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted))
	if err != nil {
		return nil, err
	}
	e.services = append(e.services, identified)
	var seen atomic.Pointer[[]ma.Multiaddr]
	seen.Store(new([]ma.Multiaddr))
	e.tasks.Go(func() {
		for evt := range identified.Out() {
			news, ok := evt.(event.EvtPeerIdentificationCompleted)
			if !ok {
				continue
			}
			dialedDirectly := news.Conn.Stat().Direction == network.DirOutbound && !isRelayed(news.Conn.RemoteMultiaddr())
			if dialedDirectly && isForeign(news.ObservedAddr) {
				newest := e.seenAs(news.ObservedAddr)
				newest = append(newest, slices.DeleteFunc(slices.Clone(*seen.Load()), func(a ma.Multiaddr) bool { return ma.Contains(newest, a) })...)
				newest = newest[:min(len(newest), maxPunchAddrs/2)]
				seen.Store(&newest)
			}
		}
	})
	return holepunch.NewService(h, identifier.IDService(), func() []ma.Multiaddr {
		addrs := slices.Clone(*seen.Load())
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

// isForeign reports whether a is on none of the machine's interfaces.
func isForeign(a ma.Multiaddr) bool {
	if !supported(a) || manet.IsIPLoopback(a) {
		return false
	}
	own, _ := manet.InterfaceMultiaddrs() // with none, any address is another
	return !ma.Contains(own, a[:1])
}

// observe notes the address at which the peer sees this node, which tells whether a NAT
// lies between them.
func (s *session) observe(text string) {
	a, err := ma.NewMultiaddr(text)
	s.outside = err == nil && !s.relayed() && isForeign(a)
	if s.outside && s.node.isPeer(s.machine) {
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
