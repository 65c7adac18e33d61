package tree_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// spillEarly lasts until the next restart. It returns a count of the files written.
func (h *home) spillEarly() *int {
	s, files := h.store.Index().Spill(), new(int)
	s.Limit = 16 << 10
	s.Room = func(int64) bool {
		*files++
		return true
	}
	return files
}

func TestASpilledChangeGivesTheStateOfItsRecord(t *testing.T) {
	homes := groupIn(t, t.TempDir(), "")
	a, inMemory := homes[0], homes[1]
	files, r := a.spillEarly(), rand.New(rand.NewPCG(1, 2))
	pick := func() string { return fmt.Sprintf("d%d/f%d", r.IntN(4), r.IntN(600)) }
	for round := range 4 {
		before := *files
		a.update(func(tx *tree.Txn) {
			for i := range 4000 {
				verb, arg := "put", fmt.Sprint(i%7)
				if n := r.IntN(10); n < 4 {
					verb, arg = []string{"mv", "ln", "rm", "mv"}[n], pick()
				}
				_ = a.step(tx, verb, tree.Path("/"+pick()), []string{arg}) // a missing name is refused
			}
			must.Do(tx.RemoveAll(must.Get(tx.Lookup(tree.Path(fmt.Sprint("/d", round))))))
		})
		if *files == before {
			t.Fatal("nothing was spilled")
		}
		inMemory.pull(a)
		if a.pairs() != inMemory.pairs() || strings.Contains(a.show(), fmt.Sprint("d", round)) {
			t.Fatalf("round %d: the states differ, or the removed directory shows", round)
		}
		if round%2 == 1 {
			must.Equal(t, a.snapshot().ID, inMemory.snapshot().ID)
		}
	}
}

func TestALargeChangeIsWholeOrAbsentAfterAKill(t *testing.T) {
	a := groupIn(t, t.TempDir())[0]
	a.do("put kept text")
	files, before := a.spillEarly(), a.pairs()
	// killed returns what a process that died now would find.
	killed := func() *home {
		must.Do(a.store.Sync())
		dir := t.TempDir()
		must.Do(os.CopyFS(filepath.Join(dir, "segments"), os.DirFS(filepath.Join(a.dir, "segments"))))
		h := newHome(t, 0, 1, dir)
		h.open(a.Lineage().ID())
		return h
	}
	failure := errors.New("given up")
	_, err := a.Update(t.Context(), "", func(tx *tree.Txn) error {
		for i := range 3000 {
			must.Get(tx.Create(tree.New{Dir: must.Get(tx.Root()), Name: fmt.Sprint(i)}, objects.Content{}))
		}
		must.Equal(t, killed().pairs(), before)
		return failure
	})
	if !errors.Is(err, failure) || *files == 0 {
		t.Fatalf("got %v after %d spills", err, *files)
	}
	must.Equal(t, a.pairs(), before)
	must.Equal(t, len(must.Get(filepath.Glob(filepath.Join(a.dir, "index", "spill*")))), 0)

	a.fill("/d", 3000)
	want := a.pairs()
	if killed().pairs() != want {
		t.Fatal("a kill before the snapshot changed the state")
	}
	a.restart()
	if a.pairs() != want {
		t.Fatal("a restart before the snapshot changed the state")
	}
}

func TestWatchersHearOfAHugeChangeAsAReset(t *testing.T) {
	a := group(t, 1)[0]
	a.do("put f text")
	var last tree.Update
	defer a.Watch(func(u tree.Update) { last = u })()
	a.fill("/few", 10)
	if last.Reset || len(last.Slots) != 11 {
		t.Fatalf("got %d names, reset %v", len(last.Slots), last.Reset)
	}
	a.fill("/many", 33_000)
	if !last.Reset || len(last.Inos)+len(last.Slots) > 0 {
		t.Fatalf("got %d names, reset %v", len(last.Slots), last.Reset)
	}
}
