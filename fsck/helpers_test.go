package fsck_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// home is one member's store and tree.
type home struct {
	*tree.Tree
	t        testing.TB
	id       *refs.Identity
	dir      string // empty for a store in memory
	store    *objects.Store
	registry *refs.Registry
	random   *rand.ChaCha8
	peers    []*home // whom a repair may ask
}

func newHome(t testing.TB, member, machine byte, dir string) *home {
	h := &home{t: t, id: refs.IdentityFrom(refs.Seed{member}), dir: dir, store: objects.NewMemoryStore(), random: rand.NewChaCha8([32]byte{member, machine})}
	if dir != "" {
		h.store = must.Get(objects.Open(dir, objects.Options{SegmentSize: 64 << 10}))
		t.Cleanup(func() { must.Do(h.store.Close()) })
	}
	h.registry = must.Get(refs.OpenRegistry(h.store))
	return h
}

// group returns the members a, b, c… of a new view, with their stores in dirs.
func group(t testing.TB, dirs ...string) (homes []*home) {
	var members []refs.Member
	for i, dir := range dirs {
		homes = append(homes, newHome(t, byte(i), 0, dir))
		members = append(members, refs.Member{Key: homes[i].id.Key(), Name: string(rune('a' + i)), Role: refs.Writer})
	}
	lineage := must.Get(homes[0].registry.Create(homes[0].id, "shared", members))
	for _, h := range homes {
		h.join(lineage)
	}
	return homes
}

func trio(t testing.TB) (a, b, c *home) {
	homes := group(t, "", "", "")
	return homes[0], homes[1], homes[2]
}

func (h *home) join(l *refs.Lineage) {
	for _, b := range l.ViewBlocks() {
		must.Get(h.registry.AddView(b))
	}
	h.open(l.ID())
}

func (h *home) open(lineage objects.ID) {
	h.Tree = must.Get(tree.Open(tree.Options{Identity: h.id, Store: h.store, Lineage: h.registry.Lineage(lineage), Rand: h.random, Now: time.Now}))
}

// restart runs meanwhile while the store is closed.
func (h *home) restart(meanwhile func()) {
	if h.dir != "" {
		must.Do(h.store.Close())
		meanwhile()
		h.store = must.Get(objects.Open(h.dir, objects.Options{SegmentSize: 64 << 10}))
	}
	h.registry = must.Get(refs.OpenRegistry(h.store))
	h.open(h.Lineage().ID())
}

// twin returns another machine with h's key, and what h holds now.
func (h *home) twin(machine byte) *home {
	other := newHome(h.t, h.id.Seed()[0], machine, "")
	other.join(h.Lineage())
	other.pull(h)
	return other
}

// receive takes the blocks of another home, and the heads that pass.
func (h *home) receive(from *home, pass func(refs.Head) bool) {
	for id, err := range from.store.IDs() {
		must.Do(err)
		if !h.store.Has(id) {
			must.Do(h.store.Put(must.Get(from.store.Get(id))))
		}
	}
	for _, b := range from.Lineage().ViewBlocks() {
		must.Get(h.registry.AddView(b))
	}
	_, heads := from.Lineage().Heads()
	for _, head := range heads {
		if pass(head) && h.Lineage().CheckHead(head) == nil {
			must.Get(h.Lineage().AddHead(head))
		}
	}
	h.state()
}

func (h *home) pull(from ...*home) {
	for _, other := range from {
		h.receive(other, func(refs.Head) bool { return true })
	}
}

func meet(homes ...*home) {
	for _, h := range homes {
		h.pull(homes...)
	}
}

// agree checks that homes which meet show one sound tree, with no conflict.
func agree(homes ...*home) {
	t := homes[0].t
	t.Helper()
	meet(homes...)
	for _, h := range homes {
		must.Equal(t, must.Get(h.state().Digest(t.Context())), must.Get(homes[0].state().Digest(t.Context())))
		must.Equal(t, len(must.Get(h.state().Conflicted())), 0)
		must.Equal(t, h.check(data), "")
	}
}

// exclude moves homes to a view that the first derives, without out.
func exclude(out *home, homes ...*home) {
	var members []refs.Member
	for _, h := range homes {
		members = append(members, h.Lineage().View().Member(h.id.Key()))
	}
	kept := slices.DeleteFunc(homes[0].state().Tips(), func(t refs.Tip) bool { return t.Log.Member == out.id.Key() })
	derived := must.Get(homes[0].Lineage().Derive(homes[0].id, "clean", members, kept))
	for _, h := range homes {
		h.join(derived)
	}
}

func (h *home) state() *tree.State { return must.Get(h.State(h.t.Context())) }

func (h *home) get(p tree.Path) tree.Entry { return must.Get(h.state().Lookup(p)) }

func (h *home) content(text string) objects.Content {
	w := h.Vault().NewWriter(h.t.Context())
	must.Get(w.Write([]byte(text)))
	return must.Get(w.Close())
}

func noise(seed byte, n int) string {
	b := make([]byte, n)
	must.Get(rand.NewChaCha8([32]byte{seed}).Read(b))
	return string(b)
}

func (h *home) change(f func(tx *tree.Txn)) refs.Tip {
	return must.Get(h.Update(h.t.Context(), "", func(tx *tree.Txn) error { f(tx); return nil }))
}

func (h *home) put(p tree.Path, text string) refs.Tip {
	c := h.content(text)
	return h.change(func(tx *tree.Txn) {
		dir := must.Get(tx.MkdirAll(p.Dir()))
		if old := must.Get(tx.Child(dir, p.Name())); old.Exists() {
			must.Get(tx.Write(old, c, tree.Attrs{}))
		} else {
			must.Get(tx.Create(tree.New{Dir: dir, Name: p.Name()}, c))
		}
	})
}

func (h *home) mkdir(p tree.Path, mode uint32) {
	h.change(func(tx *tree.Txn) { must.Get(tx.SetAttrs(must.Get(tx.MkdirAll(p)), tree.Attrs{Mode: &mode})) })
}

func (h *home) mv(from, to tree.Path) {
	h.change(func(tx *tree.Txn) {
		must.Do(tx.Rename(must.Get(tx.Lookup(from)), must.Get(tx.Lookup(to.Dir())), to.Name()))
	})
}

func (h *home) rm(p tree.Path) {
	h.change(func(tx *tree.Txn) { must.Do(tx.RemoveAll(must.Get(tx.Lookup(p)))) })
}

// craft appends to h's log a record that no transaction would write.
func (h *home) craft(change func(*record.Builder)) refs.Tip {
	log := refs.NewLog(h.id.Key(), refs.MainLog, h.Lineage().ID())
	b := record.NewBuilder(h.Vault(), record.Record{Lineage: h.Lineage().ID(), Log: log, Seq: 1, Full: true})
	for _, prev := range h.state().Tips().Of(log) {
		b.Prev = prev.Record
		b.Seq = prev.Seq + 1
	}
	tip := b.Tip()
	change(b)
	must.Do(b.Store())
	tip.Record = b.ID
	must.Do(h.Lineage().Append(h.id, tip, objects.ID{}))
	return tip
}

func (h *home) text(p tree.Path) string {
	var b strings.Builder
	c := must.Get(h.state().Content(h.t.Context(), h.get(p)))
	must.Do(h.Vault().Stream(h.t.Context(), c, 0, c.Size, objects.Dense(&b)))
	return b.String()
}

// show lists the tree as "d/ d/f=text".
func (h *home) show() string {
	var list []string
	for e, err := range h.state().Walk(h.get("/")) {
		must.Do(err)
		if e.Type == tree.File {
			list = append(list, fmt.Sprintf("%s=%s", e.Path[1:], h.text(e.Path)))
		} else if e.Path != "/" {
			list = append(list, string(e.Path[1:]+"/"))
		}
	}
	return strings.Join(list, " ")
}

// flip changes a byte in the stored copy of a block.
func (h *home) flip(id objects.ID) {
	raw := must.Get(h.store.Get(id)).Bytes()
	must.Do(h.store.Sync())
	for _, path := range h.segments() {
		held := must.Get(os.ReadFile(path))
		if at := bytes.Index(held, raw); at >= 0 {
			held[at+len(raw)-1] ^= 1
			must.Do(os.WriteFile(path, held, 0o600))
			return
		}
	}
	panic("no segment holds the block")
}

func (h *home) segments() []string {
	return must.Get(filepath.Glob(filepath.Join(h.dir, "segments", "*")))
}

type option func(*fsck.Options)

func data(o *fsck.Options)  { o.Data = true }
func hints(o *fsck.Options) { o.Hints = true }

func (h *home) options(options ...option) fsck.Options {
	o := fsck.Options{Registry: h.registry, Tree: h.Tree, Identity: h.id}
	o.Fetch = func(_ context.Context, ids []objects.ID) error {
		for _, peer := range h.peers {
			for _, id := range ids {
				if b, err := peer.store.Get(id); err == nil {
					must.Do(h.store.Put(b))
				}
			}
		}
		return nil
	}
	o.Recover = func(context.Context, refs.Tip) error {
		for _, peer := range h.peers {
			h.receive(peer, func(refs.Head) bool { return false })
		}
		return nil
	}
	for _, set := range options {
		set(&o)
	}
	return o
}

// check sums up the findings as "kind:/path,/path kind", and sees that looking
// for them stored nothing.
func (h *home) check(options ...option) string {
	h.t.Helper()
	must.Do(h.store.Sync())
	before := h.store.Size()
	findings := must.Get(fsck.Check(h.t.Context(), h.options(options...)))
	must.Equal(h.t, h.store.Size(), before)
	return h.summary(findings)
}

// fix is like check, with a + before each finding that is fixed.
func (h *home) fix(options ...option) string {
	return h.summary(must.Get(fsck.Fix(h.t.Context(), h.options(options...))))
}

func (h *home) summary(findings []fsck.Finding) string {
	var list []string
	for _, f := range findings {
		if f.Cure == "" || f.Detail == "" || f.Fixed && f.Repair == "" {
			h.t.Errorf("a finding does not explain itself: %+v", f)
		}
		text, sep := string(f.Kind), ":"
		for _, p := range f.Paths {
			text = text + sep + string(p)
			sep = ","
		}
		if f.Fixed {
			text = "+" + text
		}
		list = append(list, text)
	}
	slices.Sort(list)
	return strings.Join(list, " ")
}
