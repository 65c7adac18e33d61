package sync

import (
	"slices"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/discovery/mdns"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// Settings are the options that [Node.Configure] can change while a node runs.
type Settings struct {
	// Announce lists further addresses that lead to this node, as through a
	// forwarded port.
	Announce []string
	// MDNS has the node announce itself on the LAN, and look for its peers there.
	MDNS bool
	// PortMap has it ask the router for a port, by UPnP or NAT-PMP.
	PortMap bool
	// NoRelay stops it from relaying for anyone.
	NoRelay bool
	// RelayKeys are those that it relays for besides its peers.
	RelayKeys []refs.Key
	// Upload and Download bound all its streams together, in bytes a second. Zero
	// is no limit.
	Upload, Download int64
}

// minBandwidth is the lowest limit under which a transfer still counts as progress.
const minBandwidth = 16_000

const (
	maxAnnounced = 4
	maxNearby    = 1024
	lanService   = "_ivy._udp"
)

// Check refuses settings that a node cannot use.
func (s Settings) Check() error {
	for _, text := range s.Announce {
		a, err := ma.NewMultiaddr(text)
		wellFormed := err == nil && supported(a) && len(text) <= maxAddrLength
		if !wellFormed || manet.IsIPUnspecified(a) || a[1].Value() == "0" {
			return fault.Usage.Errorf("%q is not an address that others can dial", text).
				WithHint("write it like /ip4/192.0.2.7/tcp/4001 or /dns4/home.example.org/udp/4001/quic-v1")
		}
	}
	if len(s.Announce) > maxAnnounced {
		return fault.Usage.Errorf("past the limit of %d announced addresses", maxAnnounced)
	}
	if slices.ContainsFunc([]int64{s.Upload, s.Download}, func(limit int64) bool { return limit != 0 && limit < minBandwidth }) {
		return fault.Usage.Errorf("a limit must be at least %d bytes a second", minBandwidth).WithHint("write it like 500KB, or 0 for none")
	}
	return nil
}

// Configure puts settings into effect at once.
func (n *Node) Configure(s Settings) error {
	if err := s.Check(); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.opts.Settings = s
	n.up.set(s.Upload)
	n.down.set(s.Download)
	if n.net != nil {
		n.refreshAddrs()
		n.dropUnrelayed()
	} else if n.active() && !n.state.Offline {
		return n.start()
	}
	return nil
}

// refreshAddrs has the peer record, the port mapping and the LAN announcement follow the
// settings and the machine's addresses.
func (n *Node) refreshAddrs() {
	e := n.net
	local := texts(e.localAddrs())
	n.mapPorts(local)
	n.renewPeerRecord()
	if !n.opts.MDNS {
		local = nil
	}
	if slices.Equal(local, e.onLAN) {
		return
	}
	if lan := e.lan; lan != nil {
		e.tasks.Go(func() { _ = lan.Close() })
	}
	e.lan, e.onLAN = nil, local
	if len(local) > 0 {
		e.lan = mdns.NewMdnsService(e.host, lanService, lanWatcher{n, e})
		if err := e.lan.Start(); err != nil {
			n.opts.Log.Warn("cannot look for peers on the LAN", "error", err)
		}
	}
}

type lanWatcher struct {
	node *Node
	net  *endpoint
}

// HandlePeerFound notes where a machine is. It makes no machine a peer.
func (w lanWatcher) HandlePeerFound(info peer.AddrInfo) {
	n, e := w.node, w.net
	n.mu.Lock()
	defer n.mu.Unlock()
	m := n.machines[info.ID]
	if n.net != e || m == nil && len(e.nearby) >= maxNearby {
		return
	}
	addrs := slices.DeleteFunc(info.Addrs, func(a ma.Multiaddr) bool { return !supported(a) || manet.IsIPLoopback(a) })
	e.nearby[info.ID] = addrs[:min(len(addrs), maxAddrs)]
	if m != nil {
		m.nextDial, m.moved = time.Time{}, true
		n.dialDue()
	}
}

// ownAddrs lists what goes on the peer record. A ticket has room for the first ones, so
// many interfaces must not crowd out the relays.
func (n *Node) ownAddrs() []string {
	const before = 4
	e, addrs := n.net, slices.Clone(n.opts.Announce)
	if e.mapping != nil {
		addrs = append(addrs, e.mapping.addrs...)
	}
	addrs = append(addrs, texts(e.localAddrs())...)
	at := min(len(addrs), before)
	if loopback := slices.IndexFunc(parseAddrs(addrs[:at]), manet.IsIPLoopback); loopback >= 0 {
		at = loopback
	}
	for _, m := range n.relays() {
		addrs = slices.Insert(addrs, at, m.Relay...)
		at += len(m.Relay)
	}
	return addrs[:min(len(addrs), maxAddrs)]
}

func texts(addrs []ma.Multiaddr) (out []string) {
	for _, a := range addrs {
		out = append(out, a.String())
	}
	return out
}
