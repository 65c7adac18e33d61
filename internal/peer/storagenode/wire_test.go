package storagenode

import (
	"bytes"
	"encoding/hex"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
)

var update = flag.Bool("update", false, "rewrite testdata/wire.txt")

var signer = refs.IdentityFrom(refs.Seed{1})

func sampleManifest() *Manifest {
	m := &Manifest{
		Lineage: objects.ID{2}, Signer: signer.Key(), Serial: 3, Terms: Terms{Copies: 3, Zones: 2, Availability: 999_000_000},
		Blocks: []Entry{{ID: objects.ID{4}, Size: 500, Structure: true}, {ID: objects.ID{5}, Size: 70_000}},
	}
	m.sign(signer)
	return m
}

func framed[T request | reply](m T) []byte {
	var out bytes.Buffer
	if err := writeMessage(&out, &m); err != nil {
		panic(err)
	}
	return out.Bytes()
}

type sample struct {
	name  string
	bytes []byte
}

func samples() []sample {
	m, ids := sampleManifest(), []objects.ID{{4}}
	id, place := m.ID(), m.dhtKey()
	block := must.Get(objects.Unsealed(objects.KindChunk, nil, []byte("block")))
	blocks, nonce := [][]byte{block.Bytes()}, make([]byte, nonceSize)
	releases := []release{{Manifest: id, Sig: signer.Sign(signRelease, id[:])}}
	tip := refs.Tip{Log: refs.NewLog(signer.Key(), refs.MainLog, m.Lineage), Seq: 1, Record: objects.ID{4}}
	heads := []refs.Head{refs.SignHead(signer, m.Lineage, tip, objects.ID{})}
	hello := &peerRecord{Name: "desk", Zone: "attic", Addrs: [][]byte{{4, 192, 0, 2, 7, 6, 15, 161}}}
	known := []contact{{ID: peer.ID(append([]byte{0x12, 32}, id[:]...)), Addrs: hello.Addrs}}
	board := ownBoard(signer)
	return []sample{
		{"manifest", codec.Encode(m)}, {"manifest-id", id[:]}, {"group-key", place[:]}, {"proof", proof(nonce, "prover", block)},
		{"hello", framed(request{Hello: hello, Known: known})},
		{"ask", framed(request{Ask: []question{{Manifest: id, Signer: m.Signer, Size: m.Size()}}})},
		{"hold", framed(request{Hold: m})},
		{"put", framed(request{Put: &put{id, blocks}})},
		{"get", framed(request{Get: ids})},
		{"query", framed(request{Query: &Query{Blocks: ids, Nonce: nonce}})},
		{"keep", framed(request{Query: &Query{Blocks: ids, Keep: true}})},
		{"post", framed(request{Post: &post{m.Lineage, ids, []*Manifest{m}, blocks, heads}})},
		{"look", framed(request{Look: &look{Lineage: m.Lineage, Blocks: ids, Back: 7, Views: ids}})},
		{"lost", framed(request{Lost: []objects.ID{id}})},
		{"release", framed(request{Releases: releases})},
		{"refusal", framed(reply{Problem: &problem{fault.Denied, "no"}})},
		{"reply", framed(reply{
			PeerRecord: hello, Statuses: []holdStatus{refuses, accepts, lends, promises}, Wanted: ids, Blocks: blocks,
			Inventory: &Inventory{[]objects.Priority{objects.Ordinary}, [][]byte{{6}}, "attic"}, Releases: releases, Anchor: true,
			Manifests: []*Manifest{m}, Views: blocks, Heads: heads, Refused: []problem{{fault.Precondition, "old"}}, More: true, Known: known,
		})},
		{"card", framed(request{Get: ids, Card: []byte("card")})},
		{"hello-card", framed(reply{PeerRecord: hello, Card: []byte("card")})},
		{"look-signers", framed(request{Look: &look{Lineage: m.Lineage, Signers: []refs.Key{m.Signer}, After: &id}})},
		{"takeover", framed(request{Releases: []release{newRelease(refs.IdentityFrom(refs.Seed{2}), m, signTakeover)}})},
		{"notice", codec.Encode(newNotice(signer, m.Lineage, objects.ID{4}))},
		{"own-board", board[:]},
	}
}

// Other versions read these bytes. A change here needs a new protocol ID.
func TestGoldenBytes(t *testing.T) {
	var got strings.Builder
	for _, s := range samples() {
		fmt.Fprintln(&got, s.name, hex.EncodeToString(s.bytes))
	}
	if *update {
		must.Succeed(t, os.WriteFile("testdata/wire.txt", []byte(got.String()), 0o644))
	}
	if want := string(must.Get(os.ReadFile("testdata/wire.txt"))); got.String() != want {
		t.Errorf("the bytes have changed:\n%s", got.String())
	}
}

func TestOversizedMessageIsNotRead(t *testing.T) {
	_, err := readMessage[request](bytes.NewReader([]byte{0xff, 0xff, 0xff, 0xff}))
	refused(t, err, "past the limit")
}

func FuzzManifest(f *testing.F) {
	f.Add(codec.Encode(sampleManifest()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := codec.DecodeMessage[*Manifest](data); err == nil && m.check() == nil && m.ID() != sampleManifest().ID() {
			t.Errorf("a manifest that nobody signed passes: %+v", m)
		}
	})
}

// A node answers whatever it is sent, and is charged only for what was signed.
func FuzzRequest(f *testing.F) {
	for _, s := range samples() {
		f.Add(s.bytes)
	}
	f.Add(framed(request{Post: &post{Manifests: []*Manifest{nil}}}))
	n := newHome(f)
	f.Add(framed(request{Get: []objects.ID{{4}}, Card: n.card}))
	must.Succeed(f, n.net.SetOffline(true)) // so that no address in the input is dialed
	must.Succeed(f, n.Contribute(f.Context(), Offer{On: true, Max: 1 << 30, Anyone: true}, false))
	f.Fuzz(func(t *testing.T, data []byte) {
		req, err := readMessage[request](bytes.NewReader(data))
		if err != nil {
			return
		}
		n.mu.Lock()
		n.errandsOf(req, signer.Key())
		n.mu.Unlock()
		if n.memberOf("peer", req.Card) != (refs.Key{}) {
			t.Error("a card that its machine never signed passes")
		}
		must.Get(readMessage[reply](bytes.NewReader(framed(*n.handle("peer", req)))))
		if m := sampleManifest(); n.Stats().Held > m.Size()+m.weight() {
			t.Errorf("it holds %d bytes", n.Stats().Held)
		}
	})
}

func FuzzReply(f *testing.F) {
	for _, s := range samples() {
		f.Add(s.bytes)
	}
	view := &refs.View{Lineage: objects.ID{2}, Members: []refs.Member{{Key: signer.Key(), Role: refs.Writer}}}
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := readMessage[reply](bytes.NewReader(data))
		if err != nil {
			return
		}
		for _, release := range r.Releases {
			if by, ok := release.takenOverBy(signTakeover); ok && by == signer.Key() {
				t.Errorf("a takeover that nobody signed passes: %+v", release)
			}
		}
		s := &Service{catalog: newCatalog()}
		for _, m := range s.takeManifests(view, r.Manifests) {
			if m.ID() != sampleManifest().ID() {
				t.Errorf("a manifest that nobody signed passes: %+v", m)
			}
		}
		if addViews(must.Get(refs.OpenRegistry(objects.NewMemoryStore())), view.Lineage, r.Views) {
			t.Error("a view that nobody signed passes")
		}
		if err := r.Problem.err(); err != nil && (strings.ContainsAny(err.Error(), "\x1b\r\n") || fault.KindOf(err) < fault.Usage) {
			t.Errorf("a peer's words come through as %q", err)
		}
	})
}
