package sync

import (
	"testing"

	"github.com/libp2p/go-libp2p/p2p/net/swarm"
)

func withQUIC(h *home) {
	h.options.Listen = []string{"/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"}
}

func TestARefusalEndsTheWaitButNotTheDial(t *testing.T) {
	a := newOwner(t, withQUIC)
	b := newMember(a, withQUIC)
	for _, pair := range [][2]*home{{a, b}, {b, a}} { // the one who was called, and the caller
		reader, stopped := pair[0], pair[1]
		stopped.down()
		reader.down()
		reader.up()
		reader.Freshen(t.Context(), reader.l)
		reader.mu.Lock()
		dialing := reader.machines[stopped.id].dialing
		reader.mu.Unlock()
		if !dialing {
			t.Error("the read waited until QUIC gave up")
		}
		if silent := reader.Silent(reader.l); len(silent) > 0 {
			t.Errorf("%v may be writing on, although the daemon is stopped", silent)
		}
		stopped.up()
		reader.sync()
	}
}

func TestAMemberWhoRefusesOnlyTCPIsAwaited(t *testing.T) {
	a := newOwner(t, withQUIC, byHand) // so it neither dials nor notices the closed port
	b := newMember(a)
	b.down()
	sockets := a.net.plain.Network().(*swarm.Swarm)
	for _, addr := range sockets.ListenAddresses() {
		if isTCP(addr) {
			sockets.ListenClose(addr)
		}
	}
	b.up()
	b.sync()
	b.down()
	f := a.write([]byte("meanwhile"))
	b.up()
	b.Freshen(t.Context(), b.l)
	b.expect(f)
}

func TestARefusalElsewhereEndsNoWait(t *testing.T) {
	addrs := []string{"/ip4/192.0.2.1/tcp/1", "/ip4/127.0.0.1/tcp/1", "/ip4/192.0.2.1/tcp/2"}
	m := machine{dialing: true, entry: entry{PeerRecord: peerRecord{Addrs: addrs}, Worked: "192.0.2.1", TakesTCP: true}}
	m.expectRefusals()
	for _, addr := range parseAddrs(addrs) {
		if !m.mayAnswer() {
			t.Fatalf("it was given up before %s was tried", addr)
		}
		m.refusals.note(addr)
	}
	if m.mayAnswer() {
		t.Error("it is still awaited")
	}
}
