package tree_test

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

func (h *home) snapshot() tree.Snapshot { return must.Get(h.Snapshot(h.t.Context())) }

func TestRestartKeepsTheState(t *testing.T) {
	h := groupIn(t, t.TempDir())[0]
	for _, change := range []func(){
		func() { h.do("put d/f one; put g two") },
		func() { h.snapshot() },
		func() { h.do("rm g; append d/f more") },
		func() { h.fill("/bulk", 3000); h.do("put after bulk") },
		func() { h.snapshot(); h.do("rm-r bulk") },
		func() { must.Get(h.Refold(t.Context())) },
	} {
		change()
		want := h.pairs()
		h.restart()
		must.Equal(t, h.pairs(), want)
	}
	want := h.pairs()
	must.Do(h.store.Close())
	must.Get(os.Stat(filepath.Join(h.dir, "index")))
	must.Do(os.RemoveAll(filepath.Join(h.dir, "index")))
	h.restart()
	must.Equal(t, h.pairs(), want)
	must.Equal(t, h.show(), "after=bulk d/ d/f=onemore")
}

func TestAdoptAgreesWithFolding(t *testing.T) {
	homes := group(t, 3)
	a, b, c := homes[0], homes[1], homes[2]
	a.fill("/d", 200)
	a.snapshot()
	b.do("put d/f0000001 b")
	meet(a, b)
	snap := a.snapshot()
	must.Equal(t, b.snapshot().ID, snap.ID)
	must.Equal(t, a.Lineage().Held()[0].Snapshot, snap.ID)
	a.do("put later a")

	c.receive(a)
	must.Do(c.Adopt(t.Context(), snap.ID))
	must.Equal(t, must.Get(c.Snapshots())[0].ID, snap.ID)
	must.Equal(t, c.pairs(), a.pairs())
	c.do("put mine c")
	want := c.pairs()
	must.Get(c.Refold(t.Context()))
	must.Equal(t, c.pairs(), want)
	meet(homes...)
}

func TestAdoptRefusesRecordsThatAreNotHere(t *testing.T) {
	homes := group(t, 2)
	homes[0].do("put f a")
	id := homes[0].snapshot().ID
	for block := range homes[0].store.IDs() {
		must.Do(homes[1].store.Put(must.Get(homes[0].store.Get(block))))
	}
	if err := homes[1].Adopt(t.Context(), id); err == nil {
		t.Fatal("a snapshot from beyond the heads was adopted")
	}
	must.Equal(t, homes[1].show(), "")
}

func TestAtReadsEveryPastState(t *testing.T) {
	homes := group(t, 2)
	past := map[refs.Tip]string{}
	for i := range 300 { // past two records with a full vector
		h := homes[min(i%7, 1)]
		tip := h.do(fmt.Sprintf("put f%d %d", i%5, i))
		past[tip] = h.show()
		if i%50 == 0 {
			homes[0].snapshot()
		}
		if i%40 == 0 {
			meet(homes...)
		}
	}
	meet(homes...)
	for tip, want := range past {
		must.Equal(t, homes[0].describe(must.Get(homes[0].At(t.Context(), refs.Vector{tip}))), want)
	}
	must.Equal(t, homes[0].describe(must.Get(homes[0].At(t.Context(), nil))), "")
	if _, err := homes[0].At(t.Context(), refs.Vector{homes[1].do("put unsent x")}); err == nil {
		t.Error("a record that has not arrived was read")
	}
}

func TestSnapshotsBesideWritesAndReads(t *testing.T) {
	homes := group(t, 2)
	a := homes[0]
	var wg sync.WaitGroup
	for _, work := range []func(int){
		func(i int) { a.do(fmt.Sprintf("put d%d/f %d", i%20, i)) },
		func(int) { a.snapshot() },
		func(int) { a.show(); a.SnapshotDue() },
	} {
		wg.Go(func() {
			for i := range 200 {
				work(i)
			}
		})
	}
	wg.Wait()
	a.restart()
	meet(homes...)
	must.Equal(t, a.snapshot().ID, homes[1].snapshot().ID)
}
