package storagenode

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func reconcileAll(t *testing.T, nodes []*home) {
	var all sync.WaitGroup
	for _, n := range nodes {
		all.Go(func() { n.reconcile(t.Context(), true) })
	}
	all.Wait()
}

// pretendAway moves the start of an absence into the past.
func pretendAway(watchers []*home, gone *home, since time.Duration, usual ...time.Duration) {
	for _, w := range watchers {
		w.mu.Lock()
		n := w.nodes[gone.self]
		n.away = time.Now().Add(-since)
		n.Uptime.Absences = usual
		w.mu.Unlock()
	}
}

func TestRepairWaitsOutAbsences(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 4, open)
	w := newWriter(t, nodes...)
	m := w.group(3, 3, 10_000)
	must.Succeed(t, w.place(m).Refusal)
	w.stop()
	must.Eventually(t, "the holders know each other", func() bool {
		reconcileAll(t, nodes)
		have, _ := holders(nodes, m)
		return len(have) == 3 && have[1].Copies(m.Blocks[0].ID) == 2 && have[2].Copies(m.Blocks[0].ID) == 2
	})
	have, lack := holders(nodes, m)
	gone, rest := have[0], have[1:]
	gone.stop()
	for _, c := range []struct {
		away  time.Duration
		usual []time.Duration
	}{{time.Minute, nil}, {2 * time.Hour, slices.Repeat([]time.Duration{8 * time.Hour}, 3)}} {
		pretendAway(rest, gone, c.away, c.usual...)
		reconcileAll(t, rest)
		reconcileAll(t, rest)
		if lack[0].has(m) {
			t.Fatalf("an absence of %v moved data, after earlier ones of %v", c.away, c.usual)
		}
	}
	pretendAway(rest, gone, 2*time.Hour)
	must.Eventually(t, "the copy is back", func() bool { reconcileAll(t, rest); return lack[0].has(m) })

	gone.open()
	must.Eventually(t, "the extra copy is gone", func() bool { reconcileAll(t, nodes); return !lack[0].has(m) })
	if copies(nodes, m) != 3 {
		t.Errorf("%d copies are left", copies(nodes, m))
	}
}

func TestDisplacedGroupIsRepairedAtOnce(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3, Offer{Anyone: true, Headroom: 1})
	w := newWriter(t, nodes...)
	m := w.group(2, 4, 100_000)
	must.Succeed(t, w.place(m).Refusal)
	w.stop()
	have, lack := holders(nodes, m)
	if p := have[0].store.Priority(m.Blocks[0].ID); p != objects.Lent {
		t.Fatalf("without a promise the block is %v", p)
	}
	have[0].SetRoom(func() int64 { return 0 })
	must.Get(have[0].store.DisplaceOn("", 1<<30))
	must.Eventually(t, "another node has it", func() bool { return lack[0].has(m) }) // long before the next reconcile pass is due
	if st := have[0].Stats(); st.Displaced != m.Size() {
		t.Errorf("%d of %d bytes count as displaced", st.Displaced, m.Size())
	}
	must.Eventually(t, "the lender has let go", func() bool { reconcileAll(t, nodes); return have[0].Stats().Groups == 0 })
}

func TestDamageIsReadAroundAndMended(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 1, open)
	dir := t.TempDir()
	nodes = append(nodes, newNodes(t, 1, Offer{Max: 1 << 30, Anyone: true, Dir: dir})...)
	nodes[1].meet(nodes[0])
	w := newWriter(t, nodes...)
	m := w.group(2, 1, 100_000)
	must.Succeed(t, w.place(m).Refusal)
	if nodes[1].store.Has(m.Blocks[0].ID) || !nodes[1].has(m) {
		t.Fatal("the block is not in the directory that was given")
	}
	must.Succeed(t, filepath.Walk(dir, func(path string, info os.FileInfo, err error) error {
		if err != nil || info.IsDir() || info.Size() < m.Size() || info.Size() > 4*m.Size() {
			return err
		}
		f := must.Get(os.OpenFile(path, os.O_WRONLY, 0))
		defer f.Close()
		_, err = f.WriteAt([]byte("damage"), m.Size()/2)
		return err
	}))
	if r := must.Get(w.ask(nodes[1], request{Get: idsOf(m)})); len(r.Blocks) > 0 {
		t.Fatal("a damaged block was served")
	}
	must.Succeed(t, w.store.Drop(idsOf(m)))
	must.Succeed(t, w.Fetch(t.Context(), w.view, idsOf(m), w.store.Put))
	must.Eventually(t, "the node has mended its copy", func() bool { return nodes[1].has(m) })
	if slices.ContainsFunc(w.Nodes(), func(n NodeInfo) bool { return n.Distrusted }) {
		t.Error("honest damage counts as a lie")
	}

	must.Succeed(t, w.store.Drop(idsOf(m)))
	nodes[0].stop()
	nodes[1].stop()
	err := w.Fetch(t.Context(), w.view, idsOf(m), w.store.Put)
	if fault.KindOf(err) != fault.Unreachable || !strings.Contains(fault.HintOf(err), nodes[0].id.Key().Short()) {
		t.Errorf("with the holders off: %v; %s", err, fault.HintOf(err))
	}
}

func TestReleaseFreesWhatNoManifestNames(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 2, open)
	w := newWriter(t, nodes...)
	m := w.group(2, 4, 200_000)
	part := Sign(w.id, m.Lineage, m.Terms, m.Blocks[:1])
	must.Succeed(t, w.place(m).Refusal)
	sent := w.Stats().Delivered
	must.Succeed(t, w.Regroup(t.Context(), m, []*Manifest{part}))
	if w.Stats().Delivered != sent {
		t.Error("signing anew sent blocks")
	}
	id := m.ID()
	must.Get(w.ask(nodes[0], request{Releases: []release{{Manifest: id, Sig: refs.NewIdentity().Sign(signRelease, id[:])}}}))
	reconcileAll(t, nodes)
	if copies(nodes, m) != 2 {
		t.Fatal("a stranger's release counted")
	}
	nodes[1].stop() // it has to hear of it from the other
	must.Succeed(t, w.Release(t.Context(), m.Lineage, []*Manifest{m}))
	w.stop()
	nodes[1].open()
	for _, n := range nodes {
		must.Eventually(t, "the space is free", func() bool { n.reconcile(t.Context(), true); return n.store.Size() < 300_000 })
		if !n.has(part) || n.Stats().Groups != 1 {
			t.Error("the block that another manifest names is gone")
		}
	}
	nodes[0].restart()
	refused(t, nodes[0].handle("", &request{Hold: m}).Problem.err(), "released")
}

func TestStoppingHandsGroupsOn(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 1, open)
	w := newWriter(t, nodes...)
	m := w.group(1, 2, 1000)
	must.Succeed(t, w.place(m).Refusal)
	must.Succeed(t, nodes[0].Contribute(t.Context(), Offer{}, false))
	must.Succeed(t, w.store.Drop(idsOf(m)))
	must.Succeed(t, w.Fetch(t.Context(), w.view, idsOf(m), func(objects.Block) error { return nil })) // it is the last copy

	heir := newNodes(t, 1, open)[0]
	heir.meet(nodes[0])
	must.Eventually(t, "the heir has it all", func() bool { return heir.has(m) && !nodes[0].has(m) })
	reader := newHome(t)
	reader.meet(heir)
	must.Eventually(t, "the heir is the anchor", func() bool {
		_, _ = reader.Heads(t.Context(), m.Lineage)
		return reader.cfg.Registry.Lineage(m.Lineage) != nil
	})
	must.Succeed(t, reader.Fetch(t.Context(), reader.cfg.Registry.Lineage(m.Lineage), idsOf(m), reader.store.Put))

	must.Succeed(t, heir.Contribute(t.Context(), Offer{}, true))
	if heir.has(m) || heir.Stats().Groups != 0 {
		t.Error("abandoned blocks are still there")
	}
}

func TestNodesMeetThroughAMember(t *testing.T) {
	t.Parallel()
	first, second := newNodes(t, 1, open)[0], newNodes(t, 2, open)
	newWriter(t, first, second[0])
	must.Eventually(t, "the two networks are one", func() bool { return first.Stats().Nodes == 2 && second[1].Stats().Nodes == 2 })
}

func TestOneGreetingServesBothNodes(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 2, open)
	watcher, other := nodes[0], nodes[1]
	must.Eventually(t, "a greeting spares a probe", func() bool {
		watcher.probeAll(t.Context())
		other.greet(t.Context(), other.endpoint(), watcher.self)
		n := watcher.node(other.self)
		return n != nil && watcher.skipProbe(n)
	})
	other.greet(t.Context(), other.endpoint(), watcher.self)
	other.stop()
	must.Eventually(t, "the absence is noticed all the same", func() bool {
		watcher.probeAll(t.Context())
		return watcher.Stats().Reachable == 0
	})
}
