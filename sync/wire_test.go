package sync

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"flag"
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"lukechampine.com/blake3"
)

var update = flag.Bool("update", false, "rewrite testdata/wire.txt")

func encode(f frame) []byte {
	var out bytes.Buffer
	must.Get(0, writeFrame(&out, f))
	return out.Bytes()
}

// rawFrame leaves f's parts as they are, and sends no blocks.
func rawFrame(f frame) []byte {
	header := codec.Encode(f)
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(header))), header...)
}

func samples() (map[string]frame, Ticket) {
	id, lineage := refs.IdentityFrom(refs.Seed{1}), objects.ID{0xaa}
	key := must.Get(crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))))
	c := peerRecord{Member: id.Key(), Peer: must.Get(peer.IDFromPrivateKey(key)), Serial: 7, Addrs: []string{"/ip4/127.0.0.1/tcp/4001"}}.sign(id, key)
	block := must.Get(objects.Unsealed(objects.KindRecord, nil, []byte("x")))
	tip := refs.Tip{Log: refs.NewLog(id.Key(), refs.MainLog, lineage), Seq: 1, Record: block.ID()}
	about := func(m exchange.Message) frame {
		m.Lineage = lineage
		return frame{Exchange: &m}
	}
	secret := bytes.Repeat([]byte{5}, secretSize)
	return map[string]frame{
		"hello":   {Hello: &hello{Version: 1, Oldest: 1, PeerRecord: c, Run: []byte("run"), Joining: true}},
		"bye":     {Bye: &problem{Kind: fault.Denied, Text: "no", Hint: "ask"}},
		"ping":    {Ping: 1000, Pong: 2},
		"calm":    {Ping: 1000, Pong: 2, Calm: true},
		"visible": about(exchange.Message{Heads: []refs.Head{refs.SignHead(id, lineage, tip, objects.ID{})}, Visible: true}),
		"wanting": about(exchange.Message{Wanting: new(true)}),
		"shows":   about(exchange.Message{Shows: refs.Vector{tip}}),
		"void":    {Pong: 2, Void: true},
		"seen":    {Hello: &hello{Version: 1, Oldest: 1, PeerRecord: c, Run: []byte("run"), Observed: "/ip4/192.0.2.7/tcp/4001"}},
		"cards":   {PeerRecords: []peerRecord{c}},
		"join":    {Call: &call{ID: 1, Lineage: lineage, Name: callJoin, Body: codec.Encode(joinRequest{secret, "desk"})}},
		"reply":   {Reply: &reply{ID: 1, Body: codec.Encode(joinAnswer{objects.ID{0xbb}})}},
		"end":     {End: true},
		"state":   about(exchange.Message{State: &exchange.State{Serial: 1, Standing: exchange.Sharing, Views: []objects.ID{lineage}, Lazy: true}}),
		"views":   about(exchange.Message{Views: true, Blocks: []objects.Block{must.Get(objects.Unsealed(objects.KindView, nil, nil))}}),
		"have":    about(exchange.Message{Have: refs.Vector{tip}}),
		"offer":   about(exchange.Message{Heads: []refs.Head{refs.SignHead(id, lineage, tip, objects.ID{})}, Told: []exchange.Tag{9}, Blocks: []objects.Block{block}}),
		"refused": about(exchange.Message{Refused: []exchange.Refusal{{Tip: tip, Reason: "no"}}}),
		"want":    about(exchange.Message{Want: []objects.ID{{1}}, Urgent: []objects.ID{{2}}, Runs: []exchange.Run{{From: block.ID(), Count: 3}}}),
		"blocks":  about(exchange.Message{Blocks: []objects.Block{block}, Lacks: []objects.ID{{1}}}),
	}, Ticket{ticketBody{Lineage: lineage, Peer: c.Peer, Secret: secret, Addrs: [][]byte{ma.StringCast(c.Addrs[0]).Bytes()}}}
}

func TestWireBytesDoNotChange(t *testing.T) {
	frames, ticket := samples()
	var got strings.Builder
	for _, name := range slices.Sorted(maps.Keys(frames)) {
		raw := encode(frames[name])
		fmt.Fprintf(&got, "%s %x\n", name, raw)
		back, err := readFrame(bytes.NewReader(raw), maxHeader, maxBlocks)
		back.Parts = nil
		if err != nil || !reflect.DeepEqual(back, frames[name]) {
			t.Errorf("%s reads back as %+v, %v", name, back, err)
		}
	}
	fmt.Fprintf(&got, "ticket %s\n", ticket)
	const path = "testdata/wire.txt"
	if *update {
		must.Succeed(t, os.WriteFile(path, []byte(got.String()), 0o644))
	}
	if string(must.Get(os.ReadFile(path))) != got.String() {
		t.Errorf("the bytes differ from %s:\n%s", path, &got)
	}
}

func TestFieldsOfALaterVersionAreIgnored(t *testing.T) {
	f, err := readFrame(bytes.NewReader([]byte{0, 0, 0, 6, 0xa2, 3, 5, 0x18, 99, 0xf5}), maxHeader, maxBlocks)
	if err != nil || f.Ping != 5 {
		t.Errorf("got %+v, %v", f, err)
	}
}

func FuzzFrame(f *testing.F) {
	frames, _ := samples()
	for _, sample := range frames {
		f.Add(encode(sample))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := readFrame(bytes.NewReader(data), 1<<16, 1<<16)
		if err != nil {
			return
		}
		for _, c := range got.PeerRecords {
			if c.check() == nil && c.Member != frames["cards"].PeerRecords[0].Member {
				t.Fatal("a forged peer record passed")
			}
			parseAddrs(c.Addrs)
		}
		raw := encode(got)
		if again, err := readFrame(bytes.NewReader(raw), maxHeader, maxBlocks); err != nil || !bytes.Equal(encode(again), raw) {
			t.Fatalf("it does not read back: %v", err)
		}
	})
}

// FuzzExchange has a member say anything at all to a node that lacks its record.
func FuzzExchange(f *testing.F) {
	a := newOwner(f, func(h *home) { h.options.Identity = refs.IdentityFrom(refs.Seed{1}) })
	written, lineage := a.write([]byte("x")), a.l.ID()
	view, offer := a.l.ViewBlocks()[0], a.offer(written.tip, written.tip.Record, written.Block)
	frames, _ := samples()
	for _, sample := range frames {
		f.Add(append(encode(frames["state"]), encode(sample)...), uint8(1))
	}
	f.Add(encode(frame{Exchange: &offer}), uint8(0))
	f.Fuzz(func(t *testing.T, data []byte, stage uint8) {
		registry := must.Get(refs.OpenRegistry(objects.NewMemoryStore()))
		l := must.Get(registry.AddView(view))
		e := exchange.New(exchange.Config{Member: a.self, Registry: registry})
		e.Connect("peer", a.self)
		if stage > 0 { // in the middle of a transfer, which no fuzzer could sign its way into
			started := offer
			started.Blocks = offer.Blocks[:stage%2]
			must.Succeed(t, e.Receive("peer", started))
		}
		for in := bytes.NewReader(data); ; e.Tick() {
			got, err := readFrame(in, 1<<16, 1<<16)
			if err != nil || got.Exchange == nil {
				break
			}
			got.Exchange.Lineage = lineage
			if e.Receive("peer", *got.Exchange) != nil {
				break
			}
			e.Drain("peer")
		}
		for _, h := range l.Held() {
			if h.Tip != written.tip || !registry.Store().Has(h.Tip.Record) {
				t.Fatalf("took the head %v", h.Tip)
			}
		}
	})
}

func FuzzTicket(f *testing.F) {
	_, ticket := samples()
	f.Add(ticket.String())
	f.Add("\x01" + string(codec.Encode(ticket.body)))
	f.Fuzz(func(t *testing.T, text string) {
		sum := blake3.Sum256([]byte(text))
		for _, s := range []string{text, ticketPrefix + ticketEncoding.EncodeToString(append([]byte(text), sum[:ticketChecksum]...))} {
			if got, err := ParseTicket(s); err == nil {
				if again, err := ParseTicket(got.String()); err != nil || !slices.Equal(again.addrs(), got.addrs()) {
					t.Fatalf("it does not read back: %v", err)
				}
			}
		}
	})
}

func FuzzState(f *testing.F) {
	frames, _ := samples()
	c := frames["cards"].PeerRecords[0]
	f.Add(codec.Encode(state{PeerRecord: c, Invites: []*invite{{}}, Peers: map[peer.ID]*entry{c.Peer: {PeerRecord: c}}}))
	f.Fuzz(func(t *testing.T, body []byte) {
		sum := blake3.Sum256(body)
		file := append(sum[:], body...)
		if _, err := decodeState(file); err != nil {
			return
		}
		file = append(file, 0)
		if _, err := decodeState(file); err == nil {
			t.Fatal("damage went unseen")
		}
	})
}

func FuzzBundle(f *testing.F) {
	a := newOwner(f, func(h *home) { h.options.Identity = refs.IdentityFrom(refs.Seed{1}) })
	a.write([]byte("x"))
	f.Add(a.bundle(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		options := a.options
		options.Registry = must.Get(refs.OpenRegistry(objects.NewMemoryStore()))
		_, _ = must.Get(Open(options)).ApplyBundle(t.Context(), bytes.NewReader(data))
		for _, l := range options.Registry.Lineages() {
			for _, h := range l.Held() {
				if !h.Signed() || !options.Registry.Store().Has(h.Tip.Record) {
					t.Fatalf("took the head %v", h.Tip)
				}
			}
		}
	})
}
