package storagenode

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

func refused(t *testing.T, err error, why string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), why) {
		t.Fatalf("got %v, want a refusal that says %q", err, why)
	}
}

// home is a real store and libp2p host on loopback. Its absence is long, so that
// reconcile passes happen on news or when the test calls for one.
type home struct {
	*Service
	t       testing.TB
	dir     string
	id      *refs.Identity
	net     *ivysync.Node
	absence time.Duration
	listed  atomic.Pointer[[]refs.Key]
	stop    func()
}

func newHome(t testing.TB) *home {
	h := &home{t: t, dir: t.TempDir(), id: refs.NewIdentity(), absence: time.Hour}
	h.listed.Store(&[]refs.Key{})
	h.open()
	t.Cleanup(func() { h.stop() })
	return h
}

func (h *home) open() {
	store := must.Get(objects.Open(filepath.Join(h.dir, "store"), objects.Options{SegmentSize: 1 << 20}))
	registry := must.Get(refs.OpenRegistry(store))
	h.net = must.Get(ivysync.Open(ivysync.Options{Identity: h.id, Registry: registry, Dir: h.dir, Listen: []string{"/ip4/127.0.0.1/tcp/0"}}))
	absence := h.absence
	h.Service = must.Get(Open(Config{
		Identity: h.id, Registry: registry, Keeper: residency.New(store), Dir: h.dir, Log: slog.New(slog.DiscardHandler), Attach: h.net.Attach,
		Name: func() string { return h.id.Key().Short() }, Absence: func() time.Duration { return absence },
		Nodes:   func() []refs.Key { return *h.listed.Load() },
		Replica: func(objects.ID) *refs.Lineage { return nil },
	}))
	h.stop = sync.OnceFunc(func() { must.Succeed(h.t, cmp.Or(h.net.Close(), h.Close(), store.Close())) })
}

func (h *home) restart() {
	h.stop()
	h.open()
}

func (h *home) meet(others ...*home) {
	for _, other := range others {
		must.Succeed(h.t, h.net.AddPeer(h.t.Context(), must.Get(other.net.Addrs())[0]))
		for h.node(other.self) == nil {
			h.Discover(h.t.Context())
		}
	}
}

// writer is a member with a view.
type writer struct {
	*home
	view *refs.Lineage
	keys *objects.Keyring
}

func newWriter(t testing.TB, nodes ...*home) writer {
	w := writer{home: newHome(t)}
	w.view = must.Get(w.cfg.Registry.Create(w.id, "main", []refs.Member{{Key: w.id.Key(), Name: "a", Role: refs.Writer}}))
	w.keys = must.Get(w.view.Unlock(w.id, nil))
	w.meet(nodes...)
	return w
}

func newNodes(t testing.TB, count int, o Offer) (nodes []*home) {
	for range count {
		n := newHome(t)
		o.On = true
		must.Succeed(t, n.Contribute(t.Context(), o, false))
		n.meet(nodes...)
		nodes = append(nodes, n)
	}
	return nodes
}

var open = Offer{Max: 1 << 30, Anyone: true}

func (w writer) group(copies uint8, blocks, size int) *Manifest {
	var entries []Entry
	for range blocks {
		body := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte([]byte(fmt.Sprintf("%032d", w.store.Size())))).Read(body)
		b := must.Get(w.keys.Seal(objects.KindChunk, nil, body))
		must.Succeed(w.t, w.store.Put(b))
		entries = append(entries, Entry{ID: b.ID(), Size: uint32(len(b.Bytes()))})
	}
	return Sign(w.id, w.view.ID(), Terms{Copies: copies}, entries)
}

func (w writer) place(m *Manifest) Placement {
	p := w.Place(w.t.Context(), []*Manifest{m}, true)[0]
	if p.Refusal == nil {
		must.Succeed(w.t, w.Publish(w.t.Context(), w.view, []*Manifest{m}, nil))
	}
	return p
}

func (w writer) ask(n *home, req request) (*reply, error) {
	return w.call(context.Background(), n.self, &req, longTimeout, nil)
}

func (h *home) has(m *Manifest) bool {
	for _, e := range m.Blocks {
		if _, err := h.blocks.get(e.ID); err != nil {
			return false
		}
	}
	return true
}

func holders(nodes []*home, m *Manifest) (have, lack []*home) {
	for _, n := range nodes {
		if n.has(m) {
			have = append(have, n)
		} else {
			lack = append(lack, n)
		}
	}
	return have, lack
}

func copies(nodes []*home, m *Manifest) int {
	have, _ := holders(nodes, m)
	return len(have)
}

func idsOf(m *Manifest) (ids []objects.ID) {
	for _, e := range m.Blocks {
		ids = append(ids, e.ID)
	}
	return ids
}
