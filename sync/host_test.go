package sync

import (
	"testing"

	"github.com/libp2p/go-libp2p/p2p/net/connmgr"

	"example.org/ivy/internal/testing/must"
)

func TestAFullRelayTrimsNobody(t *testing.T) {
	h := newOwner(t)
	must.Get(h.Addrs())
	if limits := h.net.host.ConnManager().(*connmgr.BasicConnMgr).GetInfo(); limits.HighWater < maxReservations {
		t.Fatalf("connections are trimmed past %d", limits.HighWater)
	}
}
