package sync

import (
	"testing"

	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
)

func TestAFullRelayTrimsNobody(t *testing.T) {
	h := newOwner(t)
	must(h.Addrs())
	if limits := h.net.host.ConnManager().(*connmgr.BasicConnMgr).GetInfo(); limits.HighWater < maxReservations {
		t.Fatalf("connections are trimmed past %d", limits.HighWater)
	}
}
