package sync

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	basichost "github.com/libp2p/go-libp2p/p2p/host/basic"
	"github.com/libp2p/go-libp2p/p2p/net/nat"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"example.org/ivy/internal/worker"
)

// mapping is the ports that the router of one network forwards.
type mapping struct {
	network []string // the machine's addresses on it
	began   time.Time
	cancel  context.CancelFunc
	addrs   []string // guarded by Node.mu
}

// pending reports whether the router may be about to answer.
func (p *mapping) pending() bool {
	return p != nil && len(p.addrs) == 0 && time.Since(p.began) < pmpPatience+nat.DiscoveryTimeout
}

// mapPorts starts afresh when the machine is on another network. The router may
// be slow, so it is never asked under the node's lock.
func (n *Node) mapPorts(local []string) {
	e := n.net
	if p := e.mapping; p != nil && (!n.opts.PortMap || !slices.Equal(p.network, local)) {
		p.cancel()
		e.mapping = nil
	}
	if e.mapping != nil || !n.opts.PortMap {
		return
	}
	ctx, cancel := context.WithCancel(e.ctx)
	p := &mapping{network: local, began: time.Now(), cancel: cancel}
	e.mapping = p
	e.tasks.Go(func() {
		keepMapped(ctx, e.host.Network(), func(outside []ma.Multiaddr) {
			addrs := texts(slices.DeleteFunc(outside, func(a ma.Multiaddr) bool { return !supported(a) || manet.IsIPUnspecified(a) }))
			slices.Sort(addrs)
			n.mu.Lock()
			defer n.mu.Unlock()
			addrs = slices.Compact(addrs)
			if n.net == e && !slices.Equal(addrs, p.addrs) {
				p.addrs = addrs
				n.renewPeerRecord()
			}
		})
	})
}

// keepMapped uses NAT-PMP, or else UPnP, and reports now and then what it has got.
func keepMapped(ctx context.Context, sockets network.Network, report func([]ma.Multiaddr)) {

	if router := pmpRouter(); router != nil {
		for more := true; more; more = worker.Sleep(ctx, pmpLife*time.Second/3) {
			report(pmpMap(ctx, router, sockets.ListenAddresses()))
		}
		return
	}
	manager := basichost.NewNATManager(sockets)
	defer manager.Close()
	for worker.Sleep(ctx, time.Second) {
		var outside []ma.Multiaddr
		for _, a := range sockets.ListenAddresses() {
			outside = append(outside, manager.GetMapping(a))
		}
		report(outside)
	}
}
