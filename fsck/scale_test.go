package fsck_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/internal/view/snapshot"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// manyFiles take several blocks of operations, and more than one batch of writes.
const manyFiles = 1500

// putMany writes one record, in which each file holds its own path.
func (h *home) putMany(dir tree.Path) {
	h.change(func(tx *tree.Txn) {
		parent := must.Get(tx.MkdirAll(dir))
		for i := range manyFiles {
			name := fmt.Sprint(i)
			must.Get(tx.Create(tree.New{Dir: parent, Name: name}, h.content(string(dir.Join(name)))))
		}
	})
}

// spillEarly lasts until the next restart. It returns a count of the files written.
func (h *home) spillEarly() *int {
	s, files, mu := h.store.Index().Spill(), new(int), new(sync.Mutex)
	s.Limit = 8 << 10
	s.Room = func(int64) bool {
		mu.Lock()
		defer mu.Unlock()
		*files++
		return true
	}
	return files
}

func TestASpilledFoldGivesTheSameSnapshots(t *testing.T) {
	a, b := onDisk(t)
	files := a.spillEarly()
	for i, change := range []func(){
		func() { b.putMany("/x") },
		func() { b.put("/x/7", "again") },
		func() { b.putMany("/y") },
		func() { b.rm("/x") },
	} {
		change()
		a.pull(b)
		must.Equal(t, a.check(), "")
		if i != 1 {
			must.Equal(t, must.Get(a.Snapshot(t.Context())).ID, must.Get(b.Snapshot(t.Context())).ID)
		}
	}
	must.Equal(t, *files > 0, true)
	*files = 0
	must.Equal(t, a.check(data), "")
	must.Equal(t, *files > 0, true)
}

func TestFaultsAmongManyFilesComeInOneOrder(t *testing.T) {
	a, b := onDisk(t)
	a.spillEarly()
	a.putMany("/d")
	b.pull(a)
	for _, path := range []string{"/d/0", "/d/1023", "/d/1024", "/d/1499"} {
		a.flip(a.content(path).Block)
	}
	first := must.Get(fsck.Check(t.Context(), a.options(data)))
	var hit []tree.Path
	for _, f := range first {
		hit = append(hit, f.Paths...)
	}
	must.Equal(t, fmt.Sprint(hit), "[/d/0 /d/1023 /d/1024 /d/1499]")
	for range 3 {
		must.Equal(t, fmt.Sprint(must.Get(fsck.Check(t.Context(), a.options(data)))), fmt.Sprint(first))
	}
	a.peers = []*home{b}
	a.fix()
	agree(a, b)
}

func TestALieInALargeSnapshot(t *testing.T) {
	a, b := onDisk(t)
	b.putMany("/d")
	b.put("/d/hidden", "2")
	honest, changes := must.Get(b.Snapshot(t.Context())), &kv.Changes{}
	forest := snapshot.NewForest(b.Vault())
	for pair := range kv.Prefix(forest.Map(honest.ID), "") {
		if strings.HasSuffix(pair.Key, "hidden") {
			changes.Set(pair.Key, nil)
		}
	}
	lie := must.Get(forest.Update(t.Context(), honest.ID, kv.Prefix(changes, "")))
	a.pull(b)
	a.restart(func() {})
	a.spillEarly()
	must.Do(a.Adopt(t.Context(), lie))
	must.Equal(t, a.fix(), "+index-wrong:/d/hidden +snapshot-wrong:/d/hidden")
	must.Equal(t, must.Get(a.Snapshot(t.Context())).ID, honest.ID)
}

func TestARecordThatTurnsInvalidLateCountsForNothing(t *testing.T) {
	a, _ := onDisk(t)
	a.spillEarly()
	a.put("/f", "1")
	file, absent := a.get("/f").Ino, objects.Content{Size: 1, Sum: objects.Sum{1}, Block: objects.ID{1}}
	a.craft(func(b *record.Builder) {
		for i := range 4000 {
			op := record.Op{Kind: record.Write, Ino: file, Content: &absent}
			if i == 2500 {
				op.Ino = record.Root
			} else if i%2 == 1 || i > 2100 {
				op = record.Op{Kind: record.SetAttrs, Ino: file, Mtime: new(int64(i))}
			}
			must.Do(b.Add(op))
		}
	})
	must.Equal(t, a.check(), "invalid-record")
	must.Equal(t, a.show(), "f=1")
}

func TestProgressMovesThroughEachStage(t *testing.T) {
	a, _ := onDisk(t)
	a.putMany("/d")
	var stages []string
	between, last, size := map[string]int{}, map[string]int64{}, map[string]int64{}
	must.Equal(t, a.check(data, func(o *fsck.Options) {
		o.Progress = func(stage string, done, total int64) {
			stages = slices.Compact(append(stages, stage))
			if done < last[stage] || done > total {
				t.Errorf("%s goes from %d to %d of %d", stage, last[stage], done, total)
			}
			if done > 0 && done < total {
				between[stage]++
			}
			last[stage], size[stage] = done, total
		}
	}), "")
	must.Equal(t, strings.Join(stages, " "), "store logs tree index files")
	for _, stage := range stages {
		must.Equal(t, last[stage], size[stage])
		must.Equal(t, between[stage] > 100 || stage == "tree", true) // the fold may be done before it is shown
	}
}

func TestACheckStopsInAnyStage(t *testing.T) {
	a, _ := onDisk(t)
	a.spillEarly()
	a.putMany("/d")
	for _, at := range []string{"store", "logs", "tree", "index", "files"} {
		ctx, cancel := context.WithCancel(t.Context())
		_, err := fsck.Check(ctx, a.options(func(o *fsck.Options) {
			o.Progress = func(stage string, _, _ int64) {
				if stage == at {
					cancel()
				}
			}
		}))
		cancel()
		must.Equal(t, errors.Is(err, context.Canceled), true)
	}
}
