package sync

import (
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

func TestOnlyPeersGetAWideWindow(t *testing.T) {
	a := newOwner(t)
	member, stranger := newMember(a), dialAs(a, refs.NewIdentity())
	for id, want := range map[peer.ID]int{member.id: peerWindow, stranger.host.ID(): strangerWindow} {
		must.Succeed(t, a.net.host.Network().ResourceManager().ViewPeer(id, func(scope network.PeerScope) error {
			span := must.Get(windowScope{PeerScope: scope, node: a.Node}.BeginSpan())
			defer span.Done()
			const yamuxPriority = 128
			size := 256 << 10
			must.Succeed(t, span.ReserveMemory(size, network.ReservationPriorityAlways))
			for size < peerWindow && span.ReserveMemory(size, yamuxPriority) == nil {
				size *= 2
			}
			if size != want {
				t.Errorf("a window grows to %d, want %d", size, want)
			}
			return nil
		}))
	}
}
