package fsck_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/snapshot"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// onDisk returns a member whose store is on disk, and a peer.
func onDisk(t *testing.T) (a, b *home) {
	homes := group(t, t.TempDir(), "")
	return homes[0], homes[1]
}

func TestDamagedContentNamesItsPathsUntilAPeerHasIt(t *testing.T) {
	a, b := onDisk(t)
	big := noise(1, 1<<20)
	a.put("/big", big)
	a.put("/dir/copy", big)
	a.put("/other", "fine")
	b.pull(a)
	for piece, err := range a.Vault().Pieces(a.content(big), 500_000, 1) {
		must.Do(err)
		a.flip(piece.Block)
	}
	must.Equal(t, a.check(), "")
	must.Equal(t, a.check(data), "block-damaged:/big block-damaged:/dir/copy segment-damaged")
	must.Equal(t, a.fix(), "+segment-damaged block-damaged:/big block-damaged:/dir/copy")
	must.Equal(t, a.check(), "block-missing:/big block-missing:/dir/copy")
	a.peers = []*home{b}
	must.Equal(t, a.fix(), "+block-missing:/big +block-missing:/dir/copy")
	agree(a, b)
	must.Equal(t, a.text("/big"), big)
}

func TestAbsentContentThatIsNoFault(t *testing.T) {
	a, _ := onDisk(t)
	old := a.put("/f", "old")
	a.put("/f", "new")
	a.flip(a.content("old").Block)
	lazy := func(o *fsck.Options) { o.Lazy = true }
	must.Equal(t, a.fix(lazy), "+segment-damaged block-damaged:/f")
	must.Equal(t, a.check(), "block-missing:/f")
	must.Equal(t, a.check(lazy, data), "")
	must.Equal(t, a.check(data, func(o *fsck.Options) {
		o.Pruned = func(record objects.ID, _ objects.Content) bool { return record == old.Record }
	}), "")
}

func TestASnapshotOutlivesALostRecord(t *testing.T) {
	a, b := onDisk(t)
	a.put("/first", "1")
	lost := a.put("/second", "2")
	a.put("/third", "3")
	must.Get(a.Snapshot(t.Context()))
	b.pull(a)
	a.flip(lost.Record)
	must.Equal(t, a.fix(), "+segment-damaged block-damaged:/second")
	a.restart(func() {})
	must.Equal(t, a.show(), "first=1 second=2 third=3")
	a.peers = []*home{b}
	must.Equal(t, a.fix(), "+block-missing:/second")
	agree(a, b)
}

func TestADamagedSnapshotNeedsNoPeer(t *testing.T) {
	a, _ := onDisk(t)
	a.put("/f", "1")
	a.flip(must.Get(a.Snapshot(t.Context())).ID)
	must.Equal(t, a.check(), "snapshot-wrong:/")
	must.Equal(t, a.fix(), "+segment-damaged +snapshot-wrong:/")
	must.Equal(t, a.check(data), "")
	must.Equal(t, a.show(), "f=1")
}

func TestASnapshotThatLies(t *testing.T) {
	a, b, _ := trio(t)
	b.put("/shown", "1")
	b.put("/hidden", "2")
	honest, changes := must.Get(b.Snapshot(t.Context())), &kv.Changes{}
	forest := snapshot.NewForest(b.Vault())
	for pair := range kv.Prefix(forest.Map(honest.ID), "") {
		if strings.HasSuffix(pair.Key, "hidden") {
			changes.Set(pair.Key, nil)
		}
	}
	lie := must.Get(forest.Update(t.Context(), honest.ID, changes.Scan("", kv.End(""))))
	a.pull(b)
	a.restart(nil)
	must.Do(a.Adopt(t.Context(), lie))
	must.Equal(t, a.show(), "shown=1")
	must.Equal(t, a.fix(), "+index-wrong:/hidden +snapshot-wrong:/hidden")
	agree(a, b)
}

func TestSnapshotsOfSeveralEpochsAreSound(t *testing.T) {
	a, b, c := trio(t)
	for i := range 6 {
		for j := range 40 {
			b.put(tree.Path(fmt.Sprintf("/%d/%d", i, j)), "x")
		}
		a.pull(b)
		if i == 3 {
			must.Do(a.Lineage().Remove(a.id, c.id.Key()))
		}
		must.Get(a.Snapshot(t.Context()))
	}
	agree(a, b)
}

func TestAnIndexThatDisagreesWithTheLogs(t *testing.T) {
	a, _, _ := trio(t)
	a.put("/kept", "1")
	a.put("/dropped", "2")
	for pair := range kv.Prefix(a.store.Index(), "D") {
		if strings.HasSuffix(pair.Key, "dropped") {
			a.store.Index().Apply(kv.Pair{Key: pair.Key})
		}
	}
	a.restart(nil)
	must.Equal(t, a.show(), "kept=1")
	must.Equal(t, a.fix(), "+index-wrong:/dropped")
	must.Equal(t, a.show(), "dropped=2 kept=1")
}

func TestDamageOutsideTheView(t *testing.T) {
	a, _ := onDisk(t)
	a.put("/f", "needed")
	a.flip(a.content("needed").Block)
	a.flip(a.content("needed by nothing").Block)
	a.open(must.Get(a.registry.Create(a.id, "other", []refs.Member{{Key: a.id.Key(), Role: refs.Writer}})).ID())
	must.Equal(t, a.check(data, func(o *fsck.Options) { o.Tree = nil }), "block-damaged block-damaged segment-damaged")
	must.Equal(t, a.fix(), "+block-damaged +segment-damaged block-damaged")
}

// Whatever happens to the files of a store, one repair beside a peer brings back all.
func TestRandomDamage(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 1))
			a, b := onDisk(t)
			for i := range 24 {
				h := []*home{a, b}[r.IntN(2)]
				h.put(tree.Path(fmt.Sprintf("/%d/%d", i%3, i)), noise(byte(i), r.IntN(60_000)))
				meet(a, b)
				if i%10 == 9 {
					must.Get(a.Snapshot(t.Context()))
				}
			}
			damage := func() {
				for range 1 + r.IntN(3) {
					files := a.segments()[1:] // the first has the view, without which there is no tree to open
					path := files[r.IntN(len(files))]
					held := must.Get(os.ReadFile(path))
					switch at := r.IntN(len(held) + 1); r.IntN(3) {
					case 0:
						must.Do(os.Remove(path))
					case 1:
						must.Do(os.Truncate(path, int64(at)))
					default:
						clear(held[at:min(len(held), at+1+r.IntN(9000))])
						must.Do(os.WriteFile(path, held, 0o600))
					}
				}
				if seed%2 == 0 {
					must.Do(os.RemoveAll(filepath.Join(a.dir, "index")))
				}
			}
			a.restart(damage)
			a.check(data)
			a.peers = []*home{b}
			for _, f := range strings.Fields(a.fix()) {
				if f[0] != '+' && !strings.HasPrefix(f, "lost-head") { // the next exchange brings another's head
					t.Errorf("not fixed: %s", f)
				}
			}
			agree(a, b)
			must.Equal(t, a.show(), b.show())
		})
	}
}

// loseRef damages the newest frame that sets a ref, and deletes the index.
func (h *home) loseRef(prefix string) {
	h.content("so that the damage is not taken for a torn write")
	must.Do(h.store.Close())
	path := h.segments()[0]
	held := must.Get(os.ReadFile(path))
	held[strings.LastIndex(string(held), prefix)] ^= 1
	must.Do(os.WriteFile(path, held, 0o600))
	must.Do(os.RemoveAll(filepath.Join(h.dir, "index")))
	h.store = must.Get(objects.Open(h.dir, objects.Options{}))
	h.registry = must.Get(refs.OpenRegistry(h.store))
}

func TestRefsThatAreLostWithTheIndex(t *testing.T) {
	a, _ := onDisk(t)
	lineage := a.Lineage().ID()
	a.put("/first", "1")
	a.put("/last", "2")
	a.loseRef("head/")
	a.open(lineage)
	must.Equal(t, a.show(), "first=1")
	must.Equal(t, a.fix(), "+lost-head:/last +segment-damaged")
	must.Equal(t, a.show(), "first=1 last=2")

	a.loseRef("view/")
	must.Equal(t, a.fix(func(o *fsck.Options) { o.Tree = nil }), "+ref-damaged +segment-damaged")
	a.open(lineage)
	must.Equal(t, a.show(), "first=1 last=2")
}
