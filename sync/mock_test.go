package sync

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
)

// mock is a peer that sends only what its test tells it to.
type mock struct {
	t      testing.TB
	host   host.Host
	record peerRecord
	stream network.Stream
	pings  uint64
}

func newMock(t testing.TB, id *refs.Identity) *mock {
	h := must.Get(libp2p.New(libp2p.Transport(tcp.NewTCPTransport), libp2p.ListenAddrStrings(loopback...), libp2p.DisableRelay(), libp2p.DisableMetrics()))
	t.Cleanup(func() { h.Close() })
	return &mock{t: t, host: h, record: peerRecord{Member: id.Key(), Peer: h.ID(), Serial: 1}.sign(id, h.Peerstore().PrivKey(h.ID()))}
}

func (m *mock) open(target *home, h hello) frame {
	must.Succeed(m.t, m.host.Connect(m.t.Context(), *must.Get(peer.AddrInfoFromString(must.Get(target.Addrs())[0]))))
	m.stream = must.Get(m.host.NewStream(m.t.Context(), target.id, protocolID))
	must.Succeed(m.t, m.stream.SetDeadline(time.Now().Add(30*time.Second)))
	m.send(frame{Hello: &h})
	return m.until(func(frame) bool { return true })
}

func dialAs(target *home, id *refs.Identity) *mock {
	m := newMock(target.t, id)
	must.Succeed(m.t, m.open(target, hello{Version: version, Oldest: version, PeerRecord: m.record}).Bye.err())
	return m
}

// impostor stops a member's node, and connects to the owner with its key.
func impostor(owner, member *home) *mock {
	member.down()
	m := dialAs(owner, member.options.Identity)
	m.tell(exchange.Message{Lineage: owner.l.ID(), State: &exchange.State{Serial: 1, Standing: exchange.Sharing, Views: []objects.ID{owner.l.ID(), owner.l.View().ID}}})
	m.roundTrip()
	return m
}

func (m *mock) send(f frame)              { must.Succeed(m.t, writeFrame(m.stream, f)) }
func (m *mock) tell(msg exchange.Message) { m.send(frame{Exchange: &msg}) }

func (m *mock) until(wanted func(frame) bool) frame {
	m.t.Helper()
	for {
		f, err := readFrame(m.stream, maxHeader, maxBlocks)
		must.Succeed(m.t, err)
		if wanted(f) {
			return f
		}
	}
}

// roundTrip returns all that the node says in answer to what it was sent.
func (m *mock) roundTrip() (said exchange.Message) {
	m.pings++
	m.send(frame{Ping: m.pings})
	m.until(func(f frame) bool {
		if f.Exchange != nil {
			said.Refused = append(said.Refused, f.Exchange.Refused...)
			said.Have = append(said.Have, f.Exchange.Have...)
		}
		return f.Pong == m.pings
	})
	return said
}

func (m *mock) expectDropped(why string) {
	m.t.Helper()
	for {
		if _, err := readFrame(m.stream, maxHeader, maxBlocks); os.IsTimeout(err) {
			m.t.Fatalf("%s: the node kept the connection", why)
		} else if err != nil {
			return
		}
	}
}

func (h *home) offer(tip refs.Tip, blocks ...objects.ID) exchange.Message {
	m := exchange.Message{Lineage: h.l.ID(), Heads: []refs.Head{refs.SignHead(h.options.Identity, h.l.ID(), tip, objects.ID{})}}
	for _, id := range blocks {
		m.Blocks = append(m.Blocks, must.Get(h.store.Get(id)))
	}
	return m
}

func TestForgedHeadsAreRefused(t *testing.T) {
	a := newOwner(t)
	reader, b := newHome(t).joins(a, refs.Reader, JoinOptions{}), newMember(a)
	m, tip := impostor(a, b), b.record(b.l)
	forged := map[string]exchange.Message{"signed by a reader": reader.offer(reader.record(reader.l))}
	for name, forge := range map[string]func(*refs.Head){
		"unsigned":        func(h *refs.Head) { h.Sig = nil },
		"renumbered":      func(h *refs.Head) { h.Tip.Seq++ },
		"in another log":  func(h *refs.Head) { h.Tip.Log.Member = a.self },
		"of another view": func(h *refs.Head) { *h = refs.SignHead(b.options.Identity, objects.ID{1}, tip, objects.ID{}) },
	} {
		forged[name] = b.offer(tip, tip.Record)
		forge(&forged[name].Heads[0])
	}
	for name, msg := range forged {
		m.tell(msg)
		if said := m.roundTrip(); len(said.Refused) != 1 || len(a.l.Held()) > 0 || a.store.Has(tip.Record) {
			t.Errorf("a head %s: the answer is %+v", name, said)
		}
	}
	m.tell(b.offer(tip, tip.Record))
	if said := m.roundTrip(); !slices.Contains(said.Have, tip) {
		t.Errorf("the true head: the answer is %+v", said)
	}
}

func TestReplayedAndReorderedHeadsNeverMoveBack(t *testing.T) {
	a := newOwner(t)
	b := newMember(a)
	m := impostor(a, b)
	f, g := b.write([]byte("1")), b.write([]byte("2"))
	first, second := b.offer(f.tip, f.tip.Record, f.Block), b.offer(g.tip, g.tip.Record, g.Block)
	m.tell(second)
	m.roundTrip()
	if len(a.l.Held()) > 0 {
		t.Fatal("a head was taken before the record before it")
	}
	for _, msg := range []exchange.Message{first, second, first, first} {
		m.tell(msg)
		m.roundTrip()
		if !slices.Equal(refs.TipsOf(a.l.Held()), refs.Vector{g.tip}) {
			t.Fatalf("heads are %v", refs.TipsOf(a.l.Held()))
		}
	}
	a.expect(f, g)
}

func TestWrongFramesEndTheConnection(t *testing.T) {
	a := newOwner(t)
	b := newMember(a)
	b.down()
	tip := b.record(b.l)
	offer := b.offer(tip, tip.Record)
	flipped := encode(frame{Exchange: &offer})
	flipped[len(flipped)-1] ^= 1
	stolen := newMock(t, b.options.Identity).record
	stolen.Addrs = loopback
	otherView := must.Get(b.store.Get(b.create("other").ID()))
	for name, raw := range map[string][]byte{
		"wrong bytes":          flipped,
		"a huge header":        binary.BigEndian.AppendUint32(nil, maxHeader+1),
		"a huge block":         rawFrame(frame{Exchange: &offer, Parts: []part{{Size: objects.MaxBlockSize + 1}}}),
		"too many bytes":       rawFrame(frame{Exchange: &offer, Parts: slices.Repeat([]part{{Size: objects.MaxBlockSize}}, 3)}),
		"too many IDs":         encode(frame{Exchange: &exchange.Message{Lineage: a.l.ID(), Want: make([]objects.ID, exchange.MaxIDs+1)}}),
		"deep nesting":         append([]byte{0, 0, 0, 100}, bytes.Repeat([]byte{0x81}, 100)...),
		"a forged peer record": encode(frame{PeerRecords: []peerRecord{stolen}}),
		"a misplaced view":     encode(frame{Exchange: &exchange.Message{Lineage: a.l.ID(), Views: true, Blocks: []objects.Block{otherView}}}),
		"a huge call":          encode(frame{Call: &call{Lineage: a.l.ID(), Body: make([]byte, maxCallSize+1)}}),
	} {
		m := dialAs(a, b.options.Identity)
		must.Get(m.stream.Write(raw))
		m.expectDropped(name)
	}
	m := dialAs(a, refs.NewIdentity())
	_, _ = m.stream.Write(bytes.Repeat(encode(frame{Ping: 1}), 2*strangerBurst)) // it may be cut off halfway
	m.expectDropped("a flood from a stranger")
	if len(a.l.Held()) > 0 || len(a.options.Registry.Lineages()) > 1 {
		t.Error("something was taken")
	}
}

func TestGreetingIsChecked(t *testing.T) {
	a := newOwner(t)
	m := newMock(t, refs.NewIdentity())
	claimed := m.record
	claimed.Member = a.self
	for text, c := range map[string]peerRecord{"wrong signature": claimed, "another machine": newMock(t, a.options.Identity).record} {
		expectKind(t, m.open(a, hello{Version: version, Oldest: version, PeerRecord: c}).Bye.err(), fault.Denied, text)
	}
	if f := m.open(a, hello{Version: version + 1, Oldest: version, PeerRecord: m.record}); f.Hello == nil || f.Hello.PeerRecord.Peer != a.id {
		t.Errorf("a newer peer that speaks this version got %+v", f)
	}
	must.Succeed(t, m.stream.Close())
	newer := hello{Version: version + 1, Oldest: version + 1}
	if f := m.open(a, newer); f.Hello == nil || f.Hello.Version != version {
		t.Errorf("a newer peer was not told this version: %+v", f)
	}
	m.expectDropped("a newer peer")

	m.host.SetStreamHandler(protocolID, func(s network.Stream) { _ = writeFrame(s, frame{Hello: &newer}) })
	added := a.AddPeer(t.Context(), m.host.Addrs()[0].String()+"/p2p/"+m.host.ID().String())
	_, synced := a.Sync(t.Context(), SyncOptions{})
	for _, err := range []error{added, synced} {
		if e, ok := errors.AsType[*objects.NewerError](err); !ok || fault.HintOf(err) != e.Hint() {
			t.Errorf("got %v, want to be told to upgrade", err)
		}
	}
}

func TestSilentMemberHoldsUpOneWrite(t *testing.T) {
	a := newOwner(t, inHaste)
	b := newMember(a)
	impostor(a, b)
	a.write([]byte("x"))
	if d := a.Publish(t.Context(), a.l); len(d.Missed) != 1 || len(a.Connected(a.l)) > 0 {
		t.Fatalf("delivery is %+v, with %v connected", d, a.Connected(a.l))
	}
	a.mu.Lock()
	waited := a.selected(func(m *machine) bool { return !m.tried })
	a.mu.Unlock()
	if len(waited) > 0 {
		t.Error("the next read or write would wait again")
	}
	_, err := a.Sync(t.Context(), SyncOptions{Timeout: 100 * time.Millisecond})
	expectKind(t, err, fault.Unreachable, "no peer could be reached")
}

func TestStalledSenderIsPassedOver(t *testing.T) {
	a := newOwner(t)
	b := newMember(a)
	m := impostor(a, b)
	f := b.write(random(1, 1<<20))
	m.tell(b.offer(f.tip))
	m.until(func(f frame) bool { return f.Exchange != nil && len(f.Exchange.Runs) > 0 })
	loose := put(b.vault(b.l), bytes.NewReader([]byte("loose")))
	fetched := make(chan error)
	go func() { fetched <- a.Fetch(t.Context(), a.l, loose.Block) }()
	m.until(func(f frame) bool { return f.Exchange != nil && len(f.Exchange.Urgent) > 0 })
	b.up()
	b.publishes(a)
	a.expect(f)
	must.Succeed(t, <-fetched)
}

func TestReadsUnderALeaseSendNothing(t *testing.T) {
	a := newOwner(t, byHand)
	b := newMember(a, byHand)
	b.sync()
	pinged := func() uint64 {
		b.mu.Lock()
		defer b.mu.Unlock()
		return b.machines[a.id].session.pinged
	}
	before := pinged()
	b.Freshen(t.Context(), b.l)
	if pinged() != before {
		t.Error("a read under a lease asked the peer")
	}
	b.mu.Lock()
	b.machines[a.id].session.heldUntil = now()
	b.mu.Unlock()
	b.Freshen(t.Context(), b.l)
	if pinged() == before {
		t.Error("a read after the lease did not")
	}
}
