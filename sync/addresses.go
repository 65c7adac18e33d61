package sync

import (
	"cmp"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-netroute"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// promise says how likely an address of this machine is to lead here. The lowest is best.
type promise int

const (
	onDefaultRoute promise = iota
	lastWorked
	ordinary
	virtual // on a bridge for containers, or on an interface with no carrier
	onLoopback
)

// localAddrs lists where the host listens, the most promising first. It asks the system
// each time, since libp2p keeps the answer for a minute.
func (e *endpoint) localAddrs() []ma.Multiaddr {
	promises := interfaceAddrs()
	if ip := e.reachedAt.Load(); ip != nil {
		if p, listed := promises[*ip]; listed {
			promises[*ip] = min(p, lastWorked)
		}
	}
	var ips, addrs []ma.Multiaddr
	for ip := range promises {
		if a, err := manet.FromIP(ip.AsSlice()); err == nil {
			ips = append(ips, a)
		}
	}
	for _, listening := range e.host.Network().ListenAddresses() {
		if supported(listening) {
			resolved, _ := manet.ResolveUnspecifiedAddress(listening, ips) // with no interfaces there are none
			addrs = append(addrs, resolved...)
		}
	}
	addrs = slices.DeleteFunc(addrs, manet.IsIP6LinkLocal)
	rank := func(a ma.Multiaddr) int {
		p, listed := promises[ipOf(a)]
		if manet.IsIPLoopback(a) {
			p = onLoopback
		} else if !listed {
			p = ordinary
		}
		if isTCP(a) {
			return 2 * int(p)
		}
		return 2*int(p) + 1
	}
	slices.SortFunc(addrs, func(a, b ma.Multiaddr) int {
		return cmp.Or(rank(a)-rank(b), strings.Compare(a.String(), b.String()))
	})
	return addrs
}

func interfaceAddrs() map[netip.Addr]promise {
	promises := map[netip.Addr]promise{}
	interfaces, _ := net.Interfaces() // then there are none
	for _, i := range interfaces {
		addrs, _ := i.Addrs()
		for _, a := range addrs {
			prefix, err := netip.ParsePrefix(a.String())
			if err != nil {
				continue
			}
			promises[prefix.Addr()] = ordinary
			if isVirtual(i) {
				promises[prefix.Addr()] = virtual
			}
		}
	}
	router, err := netroute.New()
	if err != nil {
		return promises
	}
	// No packet is sent. These are addresses for documentation, which only a default route covers.
	for _, anywhere := range []string{"198.51.100.1", "2001:db8::1"} {
		_, _, source, err := router.Route(net.ParseIP(anywhere))
		ip, _ := netip.AddrFromSlice(source)
		if _, listed := promises[ip.Unmap()]; err == nil && listed {
			promises[ip.Unmap()] = onDefaultRoute
		}
	}
	return promises
}

func isVirtual(i net.Interface) bool {
	named := slices.ContainsFunc([]string{"docker", "br-", "veth", "virbr", "cni", "podman", "lxc", "lxd", "vmnet", "vboxnet"}, func(prefix string) bool {
		return strings.HasPrefix(i.Name, prefix)
	})
	_, err := os.Stat("/sys/class/net/" + i.Name + "/bridge")
	return named || err == nil || i.Flags&net.FlagRunning == 0
}

// ipOf returns no valid address for a name, or for a way through a relay.
func ipOf(a ma.Multiaddr) netip.Addr {
	if len(a) == 0 || !isIP(a) || isRelayed(a) {
		return netip.Addr{}
	}
	ip, _ := netip.AddrFromSlice(a[0].RawValue())
	return ip.Unmap()
}

// noteAddrs remembers the addresses by which a session came about, to try them first.
func (s *session) noteAddrs() {
	s.machine.TakesTCP = s.showsTCP()
	if s.relayed() {
		return
	}
	conn := s.stream.Conn()
	if ip := ipOf(conn.RemoteMultiaddr()); ip.IsValid() {
		s.machine.Worked = ip.String()
	}
	if ip := ipOf(conn.LocalMultiaddr()); ip.IsValid() && !ip.IsLoopback() && !ip.IsUnspecified() {
		s.net.reachedAt.Store(&ip)
	}
}

// dialOrder says how soon to try each address. libp2p hands its ranker a machine's addresses
// in no order, and dials eight at a time, so eight that lead nowhere would hold up the rest.
type dialOrder struct {
	mu     sync.Mutex
	delays map[string]time.Duration
}

const (
	// firstTries is how many IP addresses are tried at once.
	firstTries = 3
	nextTry    = 100 * time.Millisecond
	maxOrdered = 1 << 16
)

// set puts the IP address that last worked first, and keeps the order of the others.
func (o *dialOrder) set(addrs []ma.Multiaddr, worked string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.delays == nil || len(o.delays) > maxOrdered {
		o.delays = map[string]time.Duration{}
	}
	var ips []netip.Addr
	for _, a := range addrs {
		ip := ipOf(a)
		if !ip.IsValid() || ip.IsLoopback() || ip.String() == worked { // loopback answers or refuses at once
			delete(o.delays, string(a.Bytes()))
			continue
		}
		if !slices.Contains(ips, ip) {
			ips = append(ips, ip)
		}
		o.delays[string(a.Bytes())] = time.Duration(slices.Index(ips, ip)/firstTries) * nextTry
	}
}

func (o *dialOrder) delay(a ma.Multiaddr) time.Duration {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.delays[string(a.Bytes())]
}

// rank has a dial try TCP first, as it moves about three times the bytes, and
// relays last. From behind NAT it prefers QUIC, whose address as the other side
// sees it is the one to punch a hole with.
func (e *endpoint) rank(addrs []ma.Multiaddr) []network.AddrDelay {
	ranked := make([]network.AddrDelay, len(addrs))
	for i, a := range addrs {
		ranked[i] = network.AddrDelay{Addr: a, Delay: e.order.delay(a)}
		switch {
		case isRelayed(a):
			ranked[i].Delay = 700 * time.Millisecond
		case isTCP(a) == (e.behindNAT.Load() && !manet.IsPrivateAddr(a)):
			ranked[i].Delay += 500 * time.Millisecond
		}
	}
	return ranked
}
