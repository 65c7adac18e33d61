package sync

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"example.org/ivy/internal/fault"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

var defaultListen = []string{"/ip4/0.0.0.0/tcp/0", "/ip6/::/tcp/0", "/ip4/0.0.0.0/udp/0/quic-v1", "/ip6/::/udp/0/quic-v1"}

// endpoint is a running libp2p host, and the goroutines that use it.
type endpoint struct {
	host   host.Host
	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup
	run    []byte // tells this run's connections from those of an earlier one
	deaf   error  // why it does not listen
}

// CheckListen refuses addresses that a node cannot listen on.
func CheckListen(addrs []string) error {
	for _, s := range addrs {
		a, err := ma.NewMultiaddr(s)
		if err != nil || !supported(a) || a[0].Code() != ma.P_IP4 && a[0].Code() != ma.P_IP6 {
			return fault.Usage.Errorf("%q is not an address to listen on", s).
				WithHint("write it like /ip4/0.0.0.0/tcp/4001 or /ip4/0.0.0.0/udp/4001/quic-v1")
		}
	}
	return nil
}

// supported reports whether a is a host, and a port of one of the transports.
func supported(a ma.Multiaddr) bool {
	return len(a) >= 2 && slices.Contains([]int{ma.P_IP4, ma.P_IP6, ma.P_DNS, ma.P_DNS4, ma.P_DNS6}, a[0].Code()) &&
		(len(a) == 2 && isTCP(a) || len(a) == 3 && a[1].Code() == ma.P_UDP && a[2].Code() == ma.P_QUIC_V1)
}

func isTCP(a ma.Multiaddr) bool { return len(a) > 1 && a[1].Code() == ma.P_TCP }

// hostOptions names every part, since libp2p's defaults suit a public network.
func (n *Node) hostOptions() ([]libp2p.Option, error) {
	limits := rcmgr.DefaultLimits
	libp2p.SetDefaultServiceLimits(&limits)
	// Many members may sit behind one address, which the defaults allow 8 connections.
	const perAddress = 256
	burst := rate.Limit{RPS: 50, Burst: perAddress}
	resources, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits.Scale(2<<30, 4096)),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: perAddress}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: perAddress}}),
		rcmgr.WithConnRateLimiters(&rate.Limiter{
			NetworkPrefixLimits: []rate.PrefixLimit{{Prefix: netip.MustParsePrefix("127.0.0.0/8")}, {Prefix: netip.MustParsePrefix("::1/128")}},
			SubnetRateLimiter: rate.SubnetLimiter{
				IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: burst}},
				IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: 56, Limit: burst}},
				GracePeriod:      time.Minute,
			},
		}))
	return []libp2p.Option{
		libp2p.Identity(n.key), libp2p.UserAgent("ivy"), libp2p.NoListenAddrs,
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()), // else two homes could share a port
		libp2p.Transport(quic.NewTransport),
		libp2p.Security(libp2ptls.ID, libp2ptls.New),
		libp2p.SwarmOpts(swarm.WithDialRanker(preferTCP)), libp2p.ResourceManager(resources),
		libp2p.DisableRelay(), libp2p.DisableMetrics(), libp2p.Ping(false),
		libp2p.UDPBlackHoleSuccessCounter(nil), libp2p.IPv6BlackHoleSuccessCounter(nil), // peers that are off are no black hole
	}, err
}

// preferTCP gives TCP a head start, as it moves about three times the bytes.
func preferTCP(addrs []ma.Multiaddr) []network.AddrDelay {
	ranked := make([]network.AddrDelay, len(addrs))
	for i, a := range addrs {
		if ranked[i].Addr = a; !isTCP(a) {
			ranked[i].Delay = 500 * time.Millisecond
		}
	}
	return ranked
}

// start brings the network up, if it is not. A node that cannot listen still dials.
func (n *Node) start() error {
	switch {
	case n.closed:
		return errClosed
	case n.state.Offline:
		return errOffline
	case n.net != nil:
		return nil
	}
	opts, err := n.hostOptions()
	if err != nil {
		return err
	}
	e := &endpoint{run: []byte(rand.Text())}
	if e.host, err = libp2p.New(opts...); err != nil {
		return fmt.Errorf("start libp2p: %w", err)
	}
	e.ctx, e.cancel = context.WithCancel(context.Background())
	e.host.SetStreamHandler(protocolID, func(s network.Stream) { n.accept(e, s) })
	n.net = e
	if n.listen(); e.deaf != nil {
		n.opts.Log.Warn("not listening", "error", e.deaf)
	}
	for _, m := range n.machines {
		m.tried, m.nextDial, m.backoff = false, time.Time{}, 0
	}
	e.tasks.Go(func() { n.run(e) })
	return nil
}

func (n *Node) listen() {
	e, sockets := n.net, n.net.host.Network()
	wanted, ports := n.opts.Listen, map[string]string{}
	if len(wanted) == 0 {
		wanted = defaultListen
	}
	e.deaf = nil
	for _, s := range wanted {
		before := sockets.ListenAddresses()
		kept, err := ma.NewMultiaddr(cmp.Or(n.state.Ports[s], s))
		if err != nil || sockets.Listen(kept) != nil {
			if err := sockets.Listen(ma.StringCast(s)); err != nil {
				e.deaf = fault.Failure.Errorf("cannot listen on %s: %w", s, err).WithHint("choose another address with IVY_LISTEN")
			}
		}
		for _, a := range sockets.ListenAddresses() {
			if !ma.Contains(before, a) {
				ports[s] = a.String()
			}
		}
	}
	if len(ports) > 0 {
		n.state.Ports, e.deaf = ports, nil
	}
	n.renewCard()
}

// ownAddrs lists where the host listens: TCP first, and loopback last.
func (e *endpoint) ownAddrs() []string {
	addrs, _ := e.host.Network().InterfaceListenAddresses() // with no interfaces there are none
	addrs = slices.DeleteFunc(slices.Clone(addrs), manet.IsIP6LinkLocal)
	rank := func(a ma.Multiaddr) (r int) {
		if !isTCP(a) {
			r += 2
		}
		if manet.IsIPLoopback(a) {
			r++
		}
		return r
	}
	slices.SortFunc(addrs, func(a, b ma.Multiaddr) int {
		return cmp.Or(rank(a)-rank(b), strings.Compare(a.String(), b.String()))
	})
	var out []string
	for _, a := range addrs[:min(len(addrs), maxAddrs)] {
		out = append(out, a.String())
	}
	return out
}

// Addrs starts listening, and returns addresses for [Node.AddPeer]. While offline
// it returns those that the node had last.
func (n *Node) Addrs() ([]string, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.reachable(); err != nil && !errors.Is(err, errOffline) {
		return nil, err
	}
	return withPeerID(n.state.Card.Addrs, n.id), nil
}

// reachable makes sure that the node listens, and that its card is true and saved.
func (n *Node) reachable() error {
	if err := n.start(); err != nil {
		return err
	}
	if n.net.deaf != nil {
		n.listen()
	}
	if n.renewCard(); n.net.deaf == nil && n.unsaved {
		return n.save()
	}
	return n.net.deaf
}

// stop needs n.switching, and not n.mu.
func (n *Node) stop() (err error) {
	n.mu.Lock()
	e := n.net
	if n.net = nil; e != nil {
		e.cancel()
		for _, m := range n.machines {
			if m.session != nil {
				m.session.end(errClosed)
			}
		}
	}
	if n.wake(); n.unsaved {
		err = n.save()
	}
	n.mu.Unlock()
	if e != nil {
		err = errors.Join(err, e.host.Close())
		e.tasks.Wait()
	}
	return err
}

// run pushes changes, renews leases and dials.
func (n *Node) run(e *endpoint) {
	ticker := time.NewTicker(n.timing.tick)
	defer ticker.Stop()
	for ticks, ticked := 0, true; ; {
		n.mu.Lock()
		if n.net == e {
			if ticked {
				n.tick(ticks)
				ticks++
			}
			n.flush()
		}
		n.mu.Unlock()
		select {
		case <-e.ctx.Done():
			return
		case <-n.kick:
			ticked = false
		case <-ticker.C:
			ticked = true
		}
	}
}

func (n *Node) tick(ticks int) {
	n.core.Tick()
	if ticks%10 == 9 {
		if n.net.deaf != nil {
			n.listen()
		}
		n.renewCard()
	}
	for _, m := range n.machines {
		if m.session != nil {
			m.session.ping()
			n.noteHolds(m)
		}
	}
	n.dialDue()
	n.seekExpected()
	if n.unsaved && ticks%10 == 0 {
		n.saveOrLog()
	}
}
