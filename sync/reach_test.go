package sync

import (
	"slices"
	"testing"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
)

// A busy machine can only make a transfer slower, so the bound cannot be flaky.
func TestTransferIsNoFasterThanItsLimit(t *testing.T) {
	const limit = 1 << 20
	a := newOwner(t)
	b := newMember(a)
	for i, s := range [][2]Settings{{{Upload: limit}, {}}, {{}, {Download: limit}}} {
		must.Succeed(t, a.Configure(s[0]))
		must.Succeed(t, b.Configure(s[1]))
		begin := time.Now()
		f := a.write(random(byte(i), limit))
		a.publishes(b)
		b.expect(f)
		if time.Since(begin) < 800*time.Millisecond {
			t.Errorf("with %+v, a second's worth took %v", s, time.Since(begin))
		}
	}
}

func TestBadSettingsAreRefused(t *testing.T) {
	a := newOwner(t)
	for _, addr := range []string{"desk:4001", "/ip4/0.0.0.0/tcp/1", "/ip4/192.0.2.7/tcp/0", "/ip4/192.0.2.7", "/p2p-circuit"} {
		expectKind(t, a.Configure(Settings{Announce: []string{addr}}), fault.Usage, "not an address")
	}
	expectKind(t, a.Configure(Settings{Announce: slices.Repeat([]string{"/ip4/192.0.2.7/tcp/1"}, maxAnnounced+1)}), fault.Usage, "limit")
	expectKind(t, a.Configure(Settings{Download: 500}), fault.Usage, "at least")
	expectKind(t, a.Configure(Settings{Upload: -1}), fault.Usage, "at least")
}

func TestNodeRelaysOnlyForThoseItAllows(t *testing.T) {
	r := newOwner(t)
	member, stranger := newMember(r), refs.NewIdentity()
	reserves := func(m *mock) bool {
		_, err := client.Reserve(t.Context(), m.host, peer.AddrInfo{ID: r.id})
		return err == nil
	}
	inside, outside := impostor(r, member), dialAs(r, stranger)
	expect := func(when string, forMember, forStranger bool) {
		t.Helper()
		if a, b := reserves(inside), reserves(outside); a != forMember || b != forStranger {
			t.Errorf("%s: relays for a member: %v; for a stranger: %v", when, a, b)
		}
	}
	expect("by default", true, false)
	must.Succeed(t, r.Configure(Settings{RelayKeys: []refs.Key{stranger.Key()}}))
	expect("with the key listed", true, true)
	must.Succeed(t, r.Configure(Settings{RelayKeys: []refs.Key{stranger.Key()}, NoRelay: true}))
	expect("switched off", false, false)
	must.Succeed(t, r.Configure(Settings{}))
	r.RelayFor(func(k refs.Key) bool { return k == stranger.Key() })
	expect("with the key allowed", true, true)
}

func TestMemberThatIsGivenUpOnLosesItsLease(t *testing.T) {
	a := newOwner(t, inHaste)
	m := impostor(a, newMember(a))
	f := a.write([]byte("x"))
	result := make(chan Delivery, 1)
	go func() { result <- a.Publish(t.Context(), a.l) }()
	var believed time.Time
	leased := func() bool {
		sent := time.Now()
		m.pings++
		m.send(frame{Ping: m.pings})
		if m.until(func(f frame) bool { return f.Pong == m.pings }).Void {
			return false
		}
		believed = sent.Add(hasty.lease)
		return true
	}
	must.Eventually(t, "the write returns", func() bool { leased(); return len(result) > 0 })
	if d := <-result; len(d.Missed) != 1 || time.Now().Before(believed) {
		t.Errorf("delivery is %+v, and the member's lease has %v left", d, time.Until(believed))
	}
	m.tell(exchange.Message{Lineage: a.l.ID(), Have: refs.Vector{f.tip}})
	must.Eventually(t, "it gets a lease again", leased)
}

func TestVoidEndsALeaseAtOnce(t *testing.T) {
	lasting := func(h *home) { h.pace.lease = time.Hour }
	a := newOwner(t, byHand, lasting)
	b := newMember(a, byHand, lasting)
	b.sync()
	fresh := func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		return b.machines[a.id].session.fresh()
	}
	b.Freshen(t.Context(), b.l)
	if !fresh() {
		t.Fatal("there is no lease to end")
	}
	a.mu.Lock()
	a.machines[b.id].session.void()
	a.mu.Unlock()
	must.Eventually(t, "the member gives up its lease", func() bool { return !fresh() })
}

func TestSyncReachesAPeerThatHasJustRestarted(t *testing.T) {
	a := newOwner(t)
	b := newMember(a)
	for range 20 {
		b.down()
		b.up()
		f := a.write([]byte("x"))
		a.sync()
		b.expect(f)
	}
}
