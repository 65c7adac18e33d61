package sync

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

var loopback = []string{"/ip4/127.0.0.1/tcp/0"}

// patient ticks fast, and gives up on nothing that a loaded machine may delay.
var patient = timing{tick: 100 * time.Millisecond, lease: 20 * time.Second, brief: 20 * time.Second, silence: 20 * time.Second, dead: time.Minute}

// hasty is for tests that wait for a timeout.
var hasty = timing{tick: 50 * time.Millisecond, lease: 1500 * time.Millisecond, brief: time.Second, silence: 2 * time.Second, dead: time.Minute}

func expectKind(t testing.TB, err error, kind fault.Kind, text string) {
	t.Helper()
	if err == nil || fault.KindOf(err) != kind || !bytes.Contains([]byte(err.Error()), []byte(text)) {
		t.Fatalf("got error %v (kind %d), want kind %d with %q", err, fault.KindOf(err), kind, text)
	}
}

func random(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// home is a member's machine, with the one view that a test is about.
type home struct {
	*Node
	t       testing.TB
	options Options
	pace    timing
	store   *objects.Store
	l       *refs.Lineage
}

func newHome(t testing.TB, adjust ...func(*home)) *home {
	h := &home{t: t, pace: patient, store: objects.NewMemoryStore()}
	h.options = Options{Identity: refs.NewIdentity(), Dir: t.TempDir(), Listen: loopback}
	for _, f := range adjust {
		f(h)
	}
	h.up()
	t.Cleanup(func() { must.Succeed(t, h.Close()) })
	return h
}

func inHaste(h *home) { h.pace = hasty }

func onDisk(h *home) {
	h.store = must.Get(objects.Open(h.t.TempDir(), objects.Options{}))
	h.t.Cleanup(func() { must.Succeed(h.t, h.store.Close()) })
}

func (h *home) up() {
	h.options.Registry = must.Get(refs.OpenRegistry(h.store))
	h.Node = must.Get(open(h.options, h.pace))
	if h.l != nil {
		h.l = h.options.Registry.Lineage(h.l.ID())
	}
}

func (h *home) down() { must.Succeed(h.t, h.Close()) }

func newOwner(t testing.TB, adjust ...func(*home)) *home {
	h := newHome(t, adjust...)
	h.l = h.create("main")
	return h
}

func (h *home) create(name string, others ...*home) *refs.Lineage {
	members := []refs.Member{{Key: h.self, Name: "a", Role: refs.Writer}}
	for _, other := range others {
		members = append(members, refs.Member{Key: other.self, Role: refs.Writer})
	}
	return must.Get(h.options.Registry.Create(h.options.Identity, name, members))
}

func (h *home) ticket(role refs.Role) Ticket {
	return must.Get(ParseTicket(must.Get(h.Invite(h.l, role, 0)).String()))
}

func (h *home) joins(owner *home, role refs.Role, opts JoinOptions) *home {
	h.t.Helper()
	j, err := h.Join(h.t.Context(), owner.ticket(role), opts)
	must.Succeed(h.t, err)
	h.l = j.Lineage
	return h
}

func newMember(owner *home, adjust ...func(*home)) *home {
	owner.t.Helper()
	return newHome(owner.t, adjust...).joins(owner, refs.Writer, JoinOptions{})
}

func (h *home) vault(l *refs.Lineage) *objects.Vault {
	return objects.NewVault(h.store, must.Get(l.Unlock(h.options.Identity, nil)), nil)
}

func put(v *objects.Vault, r io.Reader) objects.Content {
	w := v.NewWriter(context.Background())
	must.Get(w.ReadFrom(r))
	return must.Get(w.Close())
}

// record stores the next record of the home's log, which links to files.
func (h *home) record(l *refs.Lineage, files ...objects.Content) refs.Tip {
	tip := refs.Tip{Log: refs.NewLog(h.self, refs.MainLog, l.ID())}
	var links []objects.Link
	if held := refs.TipsOf(l.Held()).Of(tip.Log); len(held) > 0 {
		tip, links = held[0], []objects.Link{{ID: held[0].Record}}
	}
	for _, c := range files {
		links = append(links, objects.Link{ID: c.Block, Content: true})
	}
	tip.Seq, tip.Record = tip.Seq+1, must.Get(h.vault(l).Put(objects.KindRecord, links, h.self[:]))
	return tip
}

type file struct {
	objects.Content
	data []byte
	tip  refs.Tip
}

func (h *home) writeIn(l *refs.Lineage, data []byte) file {
	c := put(h.vault(l), bytes.NewReader(data))
	tip := h.record(l, c)
	must.Succeed(h.t, l.Append(h.options.Identity, tip, objects.ID{}))
	return file{c, data, tip}
}

func (h *home) write(data []byte) file { return h.writeIn(h.l, data) }

func (h *home) holds(tip refs.Tip) bool {
	covered, _ := refs.TipsOf(h.l.Held()).Covers(tip, h.store.Get)
	return covered
}

func (h *home) reads(f file) bool {
	var got bytes.Buffer
	err := h.vault(h.l).Stream(context.Background(), f.Content, 0, f.Size, objects.Dense(&got))
	return err == nil && bytes.Equal(got.Bytes(), f.data)
}

func (h *home) expect(files ...file) {
	h.t.Helper()
	for _, f := range files {
		if !h.holds(f.tip) || !h.reads(f) {
			h.t.Fatalf("record %d: has its head: %v; reads its file: %v", f.tip.Seq, h.holds(f.tip), h.reads(f))
		}
	}
}

func (h *home) sync() Report {
	h.t.Helper()
	r, err := h.Sync(h.t.Context(), SyncOptions{})
	must.Succeed(h.t, err)
	return r
}

func (h *home) sees(other *home) bool {
	return slices.ContainsFunc(h.Peers(), func(p Peer) bool { return p.ID == other.id.String() && p.Connected })
}

func (h *home) publishes(to ...*home) {
	h.t.Helper()
	var want []refs.Key
	for _, other := range to {
		want = append(want, other.self)
	}
	slices.SortFunc(want, refs.Key.Compare)
	if d := h.Publish(h.t.Context(), h.l); !slices.Equal(d.Acked, want) {
		h.t.Fatalf("delivery is %v, want it confirmed by %v", d, want)
	}
}
