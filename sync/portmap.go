package sync

import (
	"context"
	"slices"
	"time"

	basichost "github.com/libp2p/go-libp2p/p2p/host/basic"
	"github.com/libp2p/go-libp2p/p2p/net/nat"
	manet "github.com/multiformats/go-multiaddr/net"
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
	return p != nil && len(p.addrs) == 0 && time.Since(p.began) < nat.DiscoveryTimeout+2*time.Second
}

// mapPorts starts afresh when the machine is on another network. Any question to
// the manager may wait for the router, so none is asked under the node's lock.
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
		manager := basichost.NewNATManager(e.host.Network())
		defer manager.Close()
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(n.timing.tick):
			}
			var addrs []string
			for _, a := range e.host.Network().ListenAddresses() {
				if mapped := manager.GetMapping(a); supported(mapped) && !manet.IsIPUnspecified(mapped) {
					addrs = append(addrs, mapped.String())
				}
			}
			slices.Sort(addrs)
			n.mu.Lock()
			if addrs = slices.Compact(addrs); n.net == e && !slices.Equal(addrs, p.addrs) {
				p.addrs = addrs
				n.renewCard()
			}
			n.mu.Unlock()
		}
	})
}
