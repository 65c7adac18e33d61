package placement_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

type world struct {
	t              *testing.T
	members, nodes []*testhome.Member
}

// newWorld tells only the first member of the nodes. The others hear it from them.
func newWorld(t *testing.T, members, nodes int) *world {
	t.Parallel()
	w := &world{t: t, members: testhome.Share(t, members)}
	for range nodes {
		n := testhome.Share(t, 1)[0]
		w.offer(n, storagenode.Offer{Max: 1 << 30, Anyone: true})
		must.Succeed(t, w.members[0].Home.Internals().Net.AddPeer(t.Context(), must.Get(n.Home.Internals().Net.Addrs())[0]))
		if len(w.nodes) > 0 {
			must.Succeed(t, n.Home.Internals().Net.AddPeer(t.Context(), must.Get(w.nodes[0].Home.Internals().Net.Addrs())[0]))
		}
		w.nodes = append(w.nodes, n)
	}
	for _, h := range w.members {
		must.Eventually(t, "the member knows the nodes", func() bool {
			h.Home.Internals().Storage.Discover(t.Context())
			return h.Home.Internals().Storage.Stats().Reachable == nodes
		})
	}
	return w
}

func (w *world) offer(n *testhome.Member, o storagenode.Offer) {
	o.On = true
	must.Succeed(w.t, n.Home.Internals().Storage.Contribute(w.t.Context(), o, false))
}

type file struct {
	path   tree.Path
	data   []byte
	blocks []objects.ID
}

func (w *world) tryPut(h *testhome.Member, path tree.Path, size int, opts home.WriteOptions) (file, error) {
	f, ctx := file{path: path, data: make([]byte, size)}, w.t.Context()
	_, _ = rand.NewChaCha8([32]byte([]byte(fmt.Sprintf("%032d", h.Home.Internals().Store.Size())))).Read(f.data)
	out := h.Tree.Vault().NewWriter(ctx)
	must.Get(out.Write(f.data))
	c := must.Get(out.Close())
	f.blocks = must.Get(h.Home.Internals().Placement.Blocks(ctx, h.Tree, c))
	_, err := h.Write(ctx, opts, func(tx *tree.Txn) error {
		e, err := tx.Lookup(path)
		if err == nil {
			_, err = tx.Write(e, c, tree.Attrs{})
		} else {
			_, err = tx.Create(tree.New{Dir: must.Get(tx.MkdirAll(path.Dir())), Name: path.Name()}, c)
		}
		return err
	})
	return f, err
}

func (w *world) put(h *testhome.Member, path tree.Path, size int) file {
	return must.Get(w.tryPut(h, path, size, home.WriteOptions{}))
}

func (w *world) rule(h *testhome.Member, path tree.Path, f policy.Field, value string) {
	must.Get(h.Write(w.t.Context(), home.WriteOptions{}, func(tx *tree.Txn) error { return policy.Put(tx, path, f, value) }))
}

func (w *world) sync(h *testhome.Member) { must.Get(h.Home.Internals().Placement.Sync(w.t.Context())) }

func (w *world) reads(h *testhome.Member, f file) bool {
	ctx := w.t.Context()
	s := must.Get(h.Read(ctx))
	e, err := s.Lookup(f.path)
	var got bytes.Buffer
	return err == nil && h.Vault(ctx, 0).Stream(ctx, must.Get(s.Content(ctx, e)), 0, e.Size, objects.Dense(&got)) == nil && bytes.Equal(got.Bytes(), f.data)
}

func holds(h *testhome.Member, f file) bool {
	return !slices.ContainsFunc(f.blocks, func(id objects.ID) bool { return h.Home.Internals().Store.Priority(id) != objects.Ordinary })
}

func (w *world) stored(f file) (n int) {
	for _, h := range w.nodes {
		if holds(h, f) {
			n++
		}
	}
	return n
}

func (w *world) unmet(h *testhome.Member) (paths []tree.Path) {
	for _, f := range must.Get(h.Home.Internals().Placement.Unmet(w.t.Context(), h.Lineage, placement.Query{State: must.Get(h.Read(w.t.Context())), Timeout: time.Minute})) {
		paths = append(paths, f.Path)
	}
	return paths
}

func TestLongLogIsCaughtUpInFewRoundTrips(t *testing.T) {
	w := newWorld(t, 2, 1)
	a, b := w.members[0], w.members[1]
	b.Stop()
	const writes = 40
	var last file
	for i := range writes {
		last = w.put(a, tree.Path(fmt.Sprint("/", i)), 100)
		w.sync(a) // a group each
	}
	big := w.put(a, "/big", 2<<20)
	a.Stop() // closing sends it
	b.Restart()
	if !w.reads(b, last) {
		t.Fatal("b cannot read what a left")
	}
	w.sync(b)
	if !holds(b, big) {
		t.Error("a full replica lacks content after a sync")
	}
	// A read of each group's records and of its content, but no search for each record.
	if trips := b.Home.Internals().Storage.Stats().Trips; trips > 2*writes+30 {
		t.Errorf("%d round trips", trips)
	}
}

func TestOtherMemberTakesOver(t *testing.T) {
	w := newWorld(t, 3, 1)
	a, b, c := w.members[0], w.members[1], w.members[2]
	w.offer(w.nodes[0], storagenode.Offer{Max: 1 << 30, Allow: []refs.Key{b.Home.Key()}}) // so that a gets nothing out
	c.Stop()
	f := w.put(a, "/f", 300_000)
	a.Stop()
	must.Eventually(t, "b has placed a's work", func() bool { heads, _ := b.Home.Internals().Storage.Heads(t.Context(), b.Key()); return len(heads) > 0 })
	b.Stop()
	c.Restart()
	if !w.reads(c, f) {
		t.Error("c cannot read it")
	}
}

func TestPoliciesFollowPaths(t *testing.T) {
	w := newWorld(t, 1, 3)
	a := w.members[0]
	w.rule(a, "/", policy.Copies, "1")
	w.rule(a, "/precious", policy.Copies, "3")
	plain, precious := w.put(a, "/plain", 1000), w.put(a, "/precious/deep/f", 1000)
	w.sync(a)
	if w.stored(plain) != 1 || w.stored(precious) != 3 {
		t.Fatalf("%d and %d copies", w.stored(plain), w.stored(precious))
	}
	must.Get(a.Write(t.Context(), home.WriteOptions{}, func(tx *tree.Txn) error {
		return tx.Rename(must.Get(tx.Lookup("/plain")), must.Get(tx.Lookup("/precious")), "moved")
	}))
	must.Eventually(t, "the moved file has its new policy", func() bool { return w.stored(plain) == 3 })
	w.rule(a, "/precious/deep", policy.Copies, "2")
	must.Eventually(t, "a lower number frees a copy", func() bool { return w.stored(precious) == 2 })

	w.rule(a, "/precious", policy.Copies, "4") // three nodes and the member
	w.sync(a)
	if len(w.unmet(a)) != 0 {
		t.Errorf("unmet: %v", w.unmet(a))
	}
	w.rule(a, "/precious", policy.Copies, "5")
	w.sync(a)
	if !slices.Equal(w.unmet(a), []tree.Path{"/precious/moved"}) {
		t.Errorf("unmet: %v", w.unmet(a))
	}
}

func TestWithinSkipsWhatIsSoonReplaced(t *testing.T) {
	w := newWorld(t, 1, 1)
	a := w.members[0]
	w.rule(a, "/draft", policy.Within, "1h")
	w.rule(a, "/soon", policy.Within, "2s")
	kept := w.put(a, "/kept", 1000)
	w.put(a, "/kept", 1000)
	w.sync(a)
	first, second := w.put(a, "/draft", 1000), w.put(a, "/draft", 1000)
	must.Eventually(t, "a version within its time counts as met", func() bool { return len(w.unmet(a)) == 0 })
	if w.stored(second) != 0 {
		t.Error("a version was sent long before its time")
	}
	soon := w.put(a, "/soon", 1000)
	must.Eventually(t, "the deadline sends it", func() bool { return w.stored(soon) == 1 })
	if w.stored(first) != 0 || w.stored(second) != 1 || w.stored(kept) != 1 {
		t.Errorf("copies: replaced %d, current %d, replaced under no limit %d", w.stored(first), w.stored(second), w.stored(kept))
	}
}

func TestRefusedFileHidesNoLaterChange(t *testing.T) {
	w := newWorld(t, 2, 1)
	a, b := w.members[0], w.members[1]
	w.offer(w.nodes[0], storagenode.Offer{Max: 500_000, Allow: []refs.Key{a.Home.Key()}})
	b.Stop()
	big, err := w.tryPut(a, "/big", 1<<20, home.WriteOptions{Copies: 2, Timeout: time.Second})
	if fault.KindOf(err) != fault.Unreachable || !w.reads(a, big) {
		t.Fatalf("a write that falls short: %v", err)
	}
	small := w.put(a, "/small", 1000)
	if _, err := a.Home.Internals().Placement.Sync(t.Context()); err == nil || a.Home.Internals().Placement.Failure(a.Lineage) == nil {
		t.Error("the refusal is not reported")
	}
	a.Stop()
	b.Restart()
	if !w.reads(b, small) || w.reads(b, big) {
		t.Error("b should read the small file, and only that")
	}
	w.offer(w.nodes[0], storagenode.Offer{Max: 1 << 30, Anyone: true})
	b.Stop()
	a.Restart()
	must.Eventually(t, "the large file follows", func() bool { return w.stored(big) == 1 })
}

func TestReleaseFreesPrunedContent(t *testing.T) {
	w := newWorld(t, 1, 2)
	a := w.members[0]
	old, current := w.put(a, "/f", 400_000), w.put(a, "/f", 400_000)
	w.sync(a)
	must.Succeed(t, a.Home.Internals().Store.Drop(old.blocks))
	freed := must.Get(a.Home.Internals().Placement.Release(t.Context(), a.Lineage, func(id objects.ID) bool { return !slices.Contains(old.blocks, id) }))
	must.Eventually(t, "the nodes have freed it", func() bool {
		return w.nodes[0].Home.Internals().Store.Priority(old.blocks[0]) == objects.Absent && w.nodes[1].Home.Internals().Store.Priority(old.blocks[1]) == objects.Absent
	})
	must.Succeed(t, a.Home.Internals().Store.Drop(current.blocks))
	if freed < 400_000 || w.stored(current) != 2 || !w.reads(a, current) {
		t.Errorf("%d bytes freed, and %d copies of the current version left", freed, w.stored(current))
	}
}

func TestSmallGroupsAreMerged(t *testing.T) {
	w := newWorld(t, 1, 1)
	a := w.members[0]
	var files []file
	for i := range 35 {
		files = append(files, must.Get(w.tryPut(a, tree.Path(fmt.Sprint("/", i)), 100, home.WriteOptions{Copies: 2})))
	}
	a.Home.Internals().Placement.ForgetAudit(a.Lineage)
	w.sync(a)
	must.Eventually(t, "the node holds one group", func() bool { return w.nodes[0].Home.Internals().Storage.Stats().Groups == 1 })
	if slices.ContainsFunc(files, func(f file) bool { return w.stored(f) != 1 }) {
		t.Error("merging lost a file")
	}
}

func TestTwoHomesNeverBothGiveUpTheLastCopies(t *testing.T) {
	w := newWorld(t, 2, 0)
	for round := range 5 {
		f := must.Get(w.tryPut(w.members[0], tree.Path(fmt.Sprint("/", round)), 1000, home.WriteOptions{Copies: 2})) // members count
		var both sync.WaitGroup
		for _, h := range w.members {
			both.Go(func() {
				must.Get(h.Home.Blocks().Holders.Relinquish(t.Context(), holders.Release{Lineage: h.Lineage, Blocks: f.blocks}, func(safe []objects.ID) error {
					time.Sleep(50 * time.Millisecond) // room for the other to go wrong
					return h.Home.Internals().Store.Demote(safe)
				}))
			})
		}
		both.Wait()
		if !holds(w.members[0], f) && !holds(w.members[1], f) {
			t.Fatal("both gave it up")
		}
	}
	a, f := w.members[0], w.put(w.members[0], "/alone", 1000)
	for need, want := range map[int]int{1: 0, 2: len(f.blocks)} {
		if kept := must.Get(a.Home.Blocks().Holders.Relinquish(t.Context(), holders.Release{Lineage: a.Lineage, Blocks: f.blocks, Copies: need}, func([]objects.ID) error { return nil })); len(kept) != want {
			t.Errorf("with one other copy and %d needed, %d blocks are kept", need, len(kept))
		}
	}
}
