package sync

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/fault"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/discovery/mdns"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"
)

var defaultListen = []string{"/ip4/0.0.0.0/tcp/0", "/ip6/::/tcp/0", "/ip4/0.0.0.0/udp/0/quic-v1", "/ip6/::/udp/0/quic-v1"}

// endpoint is a running libp2p host, and the goroutines that use it. Those are no
// worker.Group, because ending a session starts one after ctx has ended.
type endpoint struct {
	host      host.Host // obeys the limits on bandwidth
	plain     host.Host
	ctx       context.Context
	cancel    context.CancelFunc
	tasks     sync.WaitGroup
	runID     []byte // tells this run's connections from those of an earlier one
	listenErr error  // why it does not listen
	began     time.Time

	services  []io.Closer // the relay and hole punching
	behindNAT atomic.Bool
	order     dialOrder
	reachedAt atomic.Pointer[netip.Addr] // this machine's address on the last direct connection

	// Guarded by Node.mu.
	reserved map[peer.ID]bool // those that it has agreed to relay for
	mapping  *mapping
	lan      mdns.Service
	onLAN    []string // the addresses that lan announces
	nearby   map[peer.ID][]ma.Multiaddr
}

// CheckListen refuses addresses that a node cannot listen on.
func CheckListen(addrs []string) error {
	for _, s := range addrs {
		a, err := ma.NewMultiaddr(s)
		if err != nil || !supported(a) || !isIP(a) {
			return fault.Usage.Errorf("%q is not an address to listen on", s).
				WithHint("write it like /ip4/0.0.0.0/tcp/4001 or /ip4/0.0.0.0/udp/4001/quic-v1")
		}
	}
	return nil
}

// supported reports whether a is a host, and a port of one of the transports.
func supported(a ma.Multiaddr) bool {
	if len(a) < 2 {
		return false
	}
	isDNS := slices.Contains([]int{ma.P_DNS, ma.P_DNS4, ma.P_DNS6}, a[0].Code())
	overTCP := len(a) == 2 && isTCP(a)
	overQUIC := len(a) == 3 && a[1].Code() == ma.P_UDP && a[2].Code() == ma.P_QUIC_V1
	return (isIP(a) || isDNS) && (overTCP || overQUIC)
}

func isIP(a ma.Multiaddr) bool { return a[0].Code() == ma.P_IP4 || a[0].Code() == ma.P_IP6 }

func isTCP(a ma.Multiaddr) bool { return len(a) > 1 && a[1].Code() == ma.P_TCP }

// hostOptions names every part, since libp2p's defaults suit a public network.
func (n *Node) hostOptions(e *endpoint) ([]libp2p.Option, error) {
	limits := rcmgr.DefaultLimits
	libp2p.SetDefaultServiceLimits(&limits)
	system := &limits.SystemBaseLimit // its default has no room for a relay's clients
	system.Conns, system.ConnsInbound, system.ConnsOutbound = 2*maxReservations, maxReservations, 2*maxReservations
	// A circuit is a stream of the relay's, and the defaults allow a peer a few.
	circuits := rcmgr.BaseLimit{Streams: 4 * maxCircuits, StreamsInbound: 2 * maxCircuits, StreamsOutbound: 2 * maxCircuits, Memory: 256 << 20}
	limits.AddServicePeerLimit(relay.ServiceName, circuits, rcmgr.BaseLimitIncrease{})
	limits.AddProtocolPeerLimit(proto.ProtoIDv2Hop, circuits, rcmgr.BaseLimitIncrease{})
	limits.AddProtocolPeerLimit(proto.ProtoIDv2Stop, circuits, rcmgr.BaseLimitIncrease{})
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
	if err != nil {
		return nil, err
	}
	// The default would cut a busy relay's connections back to 160.
	trimmer, err := connmgr.NewConnManager(maxReservations-maxCircuits, maxReservations)
	return []libp2p.Option{
		libp2p.Identity(n.key), libp2p.UserAgent("ivy"), libp2p.NoListenAddrs,
		libp2p.Transport(tcp.NewTCPTransport, tcp.WithDialerForAddr(n.tcpDialerFor), tcp.DisableReuseport()), // else two homes could share a port
		libp2p.Transport(quic.NewTransport),
		libp2p.Security(libp2ptls.ID, newCorkedTLS), libp2p.Muxer(yamux.ID, muxer{n}),
		libp2p.SwarmOpts(swarm.WithDialRanker(e.rank)), libp2p.ResourceManager(resources), libp2p.ConnectionManager(trimmer),
		libp2p.EnableRelay(), libp2p.DisableMetrics(), libp2p.Ping(false),
		libp2p.UDPBlackHoleSuccessCounter(nil), libp2p.IPv6BlackHoleSuccessCounter(nil), // peers that are off are no black hole
	}, err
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
	e := &endpoint{runID: []byte(rand.Text()), began: time.Now(), reserved: map[peer.ID]bool{}, nearby: map[peer.ID][]ma.Multiaddr{}}
	if err := n.build(e); err != nil {
		return fmt.Errorf("start libp2p: %w", err)
	}
	e.host.SetStreamHandler(protocolID, func(s network.Stream) { n.accept(e, s) })
	if n.guests != nil {
		e.host.SetStreamHandler(n.guests.Protocol, n.guests.Accept)
	}
	n.net = e
	n.listen()
	if e.listenErr != nil {
		n.opts.Log.Warn("not listening", "error", e.listenErr)
	}
	if err := n.addServices(e); err != nil {
		n.opts.Log.Warn("cannot help peers behind NAT", "error", err)
	}
	for _, m := range n.machines {
		m.tried = false
		m.nextDial = time.Time{}
		m.backoff = 0
		m.dialErr = nil
		m.began = time.Time{}
	}
	if n.overlay != nil {
		n.overlay.Start(e.host)
	}
	e.tasks.Go(func() { n.run(e) })
	return nil
}

func (n *Node) build(e *endpoint) error {
	opts, err := n.hostOptions(e)
	if err != nil {
		return err
	}
	e.plain, err = libp2p.New(opts...)
	if err != nil {
		return err
	}
	e.ctx, e.cancel = context.WithCancel(context.Background())
	e.host = &throttledHost{e.plain, e.ctx, &n.up, &n.down}
	return nil
}

func (n *Node) addServices(e *endpoint) error {
	relaying, err := n.newRelay(e, e.host)
	if err != nil {
		return err
	}
	e.services = append(e.services, relaying)
	punching, err := newPuncher(e, e.plain)
	if err != nil {
		return err
	}
	e.services = append(e.services, punching)
	return e.host.Network().Listen(ma.StringCast("/p2p-circuit"))
}

// close shuts the host and its services down. Node.net must no longer point to e.
func (e *endpoint) close() (err error) {
	if e.lan != nil {
		e.services = append(e.services, e.lan)
	}
	err = e.host.Close() // first, as a hole punch may be waiting on a stream
	for _, s := range e.services {
		_ = s.Close() // what they fail to undo lapses
	}
	return err
}

// listen opens the configured addresses, on the ports of the last run if they are free.
// If none opens, listenErr says why.
func (n *Node) listen() {
	e, sockets := n.net, n.net.host.Network()
	wanted, ports := n.opts.Listen, map[string]string{}
	if len(wanted) == 0 {
		wanted = defaultListen
	}
	e.listenErr = nil
	for _, s := range wanted {
		before := sockets.ListenAddresses()
		kept, err := ma.NewMultiaddr(cmp.Or(n.state.Ports[s], s))
		if err != nil || sockets.Listen(kept) != nil {
			if err := sockets.Listen(ma.StringCast(s)); err != nil {
				e.listenErr = fault.Failure.Errorf("cannot listen on %s: %w", s, err).WithHint("choose another address with IVY_LISTEN")
			}
		}
		for _, a := range sockets.ListenAddresses() {
			if !ma.Contains(before, a) {
				ports[s] = a.String()
			}
		}
	}
	if len(ports) > 0 {
		n.state.Ports, e.listenErr = ports, nil
	}
	n.refreshAddrs()
}

// Addrs starts listening, and returns addresses for [Node.AddPeer]. While offline
// it returns those that the node had last.
func (n *Node) Addrs() ([]string, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.ensureListening(); err != nil && !errors.Is(err, errOffline) {
		return nil, err
	}
	return withPeerID(n.state.PeerRecord.Addrs, n.id), nil
}

// ensureListening makes sure that the node listens, and that its peer record is current
// and saved.
func (n *Node) ensureListening() error {
	if err := n.start(); err != nil {
		return err
	}
	if n.net.listenErr != nil {
		n.listen()
	}
	n.awaitRelays()
	if n.net == nil {
		return errOffline
	}
	n.refreshAddrs()
	if n.net.listenErr == nil && n.unsaved {
		return n.save()
	}
	return n.net.listenErr
}

// stop takes the network down and waits for its goroutines. The caller holds
// n.switching, and not n.mu.
func (n *Node) stop() (err error) {
	n.mu.Lock()
	e := n.net
	n.net = nil
	if e != nil {
		e.cancel()
		for _, m := range n.machines {
			if m.session != nil {
				m.session.end(errClosed)
			}
		}
	}
	n.wake()
	if n.unsaved {
		err = n.save()
	}
	attached := n.overlay
	n.mu.Unlock()
	if e != nil {
		if attached != nil {
			attached.Stop()
		}
		err = errors.Join(err, e.close())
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
			n.dropVoidInvites()
			n.flush()
		}
		n.mu.Unlock()
		select {
		case <-e.ctx.Done():
			return
		case <-n.registryChanged:
			ticked = false
		case <-ticker.C:
			ticked = true
		}
	}
}

// tick does the periodic work. Its argument counts the ticks since the network started.
func (n *Node) tick(ticks int) {
	n.core.Tick()
	if ticks%10 == 9 {
		if n.net.listenErr != nil {
			n.listen()
		}
		n.refreshAddrs()
	}
	n.dialDue()
	for _, m := range n.machines {
		if s := m.session; s != nil {
			n.noteHolds(m)
			s.keepAlive()
			if s.err == nil && s.canGoDirect() && !time.Now().Before(m.nextDial) {
				n.redial(m)
			}
		}
	}
	n.reserveDue()
	n.dropUnrelayed()
	n.seekExpected()
	if n.unsaved && ticks%10 == 0 {
		n.saveOrLog()
	}
}
