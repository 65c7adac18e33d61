package sync

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	natpmp "github.com/jackpal/go-nat-pmp"
	"github.com/libp2p/go-netroute"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

const (
	pmpPatience = 2 * time.Second
	pmpLife     = 120 // seconds
)

// pmpRouter returns the default gateway if it speaks NAT-PMP. libp2p would look
// too, but the route lookup that it makes is one that go-netroute refuses.
func pmpRouter() *natpmp.Client {
	routes, err := netroute.New()
	if err != nil {
		return nil
	}
	_, gateway, _, err := routes.Route(net.IPv4(192, 0, 2, 1)) // any address far away; nothing is sent to it
	if err != nil || gateway == nil {
		return nil
	}
	router := natpmp.NewClientWithTimeout(gateway, pmpPatience)
	if _, err := router.GetExternalAddress(); err != nil {
		return nil
	}
	return router
}

// pmpMap has the router forward to each address for pmpLife, and returns the
// addresses outside that it granted.
func pmpMap(ctx context.Context, router *natpmp.Client, listening []ma.Multiaddr) (outside []ma.Multiaddr) {
	external, err := router.GetExternalAddress()
	if err != nil {
		return nil
	}
	ip := netip.AddrFrom4(external.ExternalIPAddress)
	for _, a := range listening {
		if !supported(a) || a[0].Code() != ma.P_IP4 || manet.IsIPLoopback(a) || ctx.Err() != nil {
			continue
		}
		transport := a[1].Protocol().Name
		port, _ := strconv.Atoi(a[1].Value()) // a multiaddr's port is a number
		if granted, err := router.AddPortMapping(transport, port, port, pmpLife); err == nil && granted.MappedExternalPort != 0 {
			mapped := ma.StringCast("/ip4/" + ip.String() + "/" + transport + "/" + strconv.Itoa(int(granted.MappedExternalPort)))
			outside = append(outside, slices.Concat(mapped, a[2:]))
		}
	}
	return outside
}
