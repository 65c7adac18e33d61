package residency_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
)

// fixture is a store on disk with one file in it: a list and its chunks.
type fixture struct {
	*residency.Keeper
	t       *testing.T
	dir     string
	content objects.Content
	list    objects.Block
	chunks  []objects.Block
	ids     []objects.ID // the list's comes first
}

// newEmpty returns a fixture whose store does not have the file yet.
func newEmpty(t *testing.T) *fixture {
	source := objects.NewMemoryStore()
	vault := objects.NewVault(source, objects.NewKeyring(objects.Secret{1}, objects.Secret{2}), nil)
	data := make([]byte, 600<<10)
	must.Get(rand.NewChaCha8([32]byte{}).Read(data))
	w := vault.NewWriter(t.Context())
	must.Get(w.Write(data))

	f := &fixture{t: t, dir: t.TempDir(), content: must.Get(w.Close())}
	must.Equal(t, f.content.Level, 1)
	f.list = must.Get(source.Get(f.content.Block))
	f.ids = []objects.ID{f.list.ID()}
	for _, link := range f.list.Links() {
		f.chunks = append(f.chunks, must.Get(source.Get(link.ID)))
		f.ids = append(f.ids, link.ID)
	}
	f.open()
	t.Cleanup(func() { must.Succeed(t, f.Store().Close()) })
	return f
}

func newFixture(t *testing.T, priority objects.Priority) *fixture {
	f := newEmpty(t)
	f.store(priority)
	return f
}

func (f *fixture) store(priority objects.Priority) {
	for _, b := range append(slices.Clone(f.chunks), f.list) {
		if priority == objects.Ordinary {
			must.Succeed(f.t, f.Store().Put(b))
		} else {
			must.Succeed(f.t, f.Store().PutTransparent(b, priority))
		}
	}
}

func (f *fixture) open() {
	f.Keeper = must.Get(residency.Open(must.Get(objects.Open(f.dir, objects.Options{}))))
}

func (f *fixture) reopen() {
	must.Succeed(f.t, f.Store().Close())
	f.open()
}

// count returns how many of the file's blocks have a priority.
func (f *fixture) count(priority objects.Priority) (n int) {
	for _, id := range f.ids {
		if f.Store().Priority(id) == priority {
			n++
		}
	}
	return n
}

func (f *fixture) holding() residency.Holding {
	p := f.Promise(residency.Reading)
	defer p.Release()
	return p.Keep(f.content.Block, f.content.Level)
}

func (f *fixture) sweep(ctx context.Context, freeing *residency.Freeing, keep func(objects.ID) bool) error {
	_, err := freeing.Sweep(ctx, keep, f.ids[:1], objects.SweepOptions{})
	return err
}

func nothing(objects.ID) bool { return false }

// way is one way to free a file, which takes its blocks from one priority to another.
type way struct {
	reason   residency.Reason
	from, to objects.Priority
	free     func(*fixture, *residency.Freeing)
}

var ways = map[string]way{
	"sweep": {residency.Unneeded, objects.Ordinary, objects.Absent, func(f *fixture, freeing *residency.Freeing) {
		must.Succeed(f.t, f.sweep(f.t.Context(), freeing, nothing))
	}},
	"drop": {residency.HeldElsewhere, objects.Ordinary, objects.Absent, func(f *fixture, freeing *residency.Freeing) {
		must.Get(freeing.Drop(f.ids, residency.Dropped))
	}},
	"demote": {residency.HeldElsewhere, objects.Ordinary, objects.Cache, func(f *fixture, freeing *residency.Freeing) {
		must.Get(freeing.Demote(f.ids, residency.Transparent))
	}},
	"evict": {residency.HeldElsewhere, objects.Cache, objects.Absent, func(f *fixture, freeing *residency.Freeing) {
		must.Succeed(f.t, freeing.Evict(f.ids))
	}},
}

// moment is an order of events: k keeps the file, r releases that promise, b begins the
// freeing, and f frees.
type moment struct {
	name, events string
	binds        bool
}

var moments = []moment{
	{"released before", "krbf", false},
	{"made before", "kbf", true},
	{"made before and released during", "kbrf", true},
	{"made during", "bkf", true},
	{"made and released during", "bkrf", true},
	{"made after", "bfk", false},
}

func TestPromisesBindFreeings(t *testing.T) {
	purposes := map[string]residency.Purpose{"storing": residency.Storing, "building": residency.Building, "reading": residency.Reading}
	for wayName, w := range ways {
		for purposeName, purpose := range purposes {
			t.Run(fmt.Sprint(wayName, "/", purposeName), func(t *testing.T) {
				t.Parallel()
				for _, m := range moments {
					want := w.to
					// What is held elsewhere can be fetched again, so a reader does not keep it.
					if m.binds && (purpose != residency.Reading || w.reason == residency.Unneeded) {
						want = w.from
					}
					f := newFixture(t, w.from)
					f.play(m.events, w, purpose)
					if got := f.count(want); got != len(f.ids) {
						t.Errorf("promise %s: %d of %d blocks are %v", m.name, got, len(f.ids), want)
					}
				}
			})
		}
	}
}

func (f *fixture) play(events string, w way, purpose residency.Purpose) {
	var promise *residency.Promise
	var freeing *residency.Freeing
	for _, event := range events {
		switch event {
		case 'k':
			promise = f.Promise(purpose)
			promise.KeepContent(f.content)
		case 'r':
			promise.Release()
		case 'b':
			freeing = f.BeginFreeing(w.reason)
		case 'f':
			w.free(f, freeing)
		}
	}
	freeing.End()
}

func TestPromiseMadeInTheMiddleOfASweep(t *testing.T) {
	f := newFixture(t, objects.Ordinary)
	freeing := f.BeginFreeing(residency.Unneeded)
	defer freeing.End()
	asked := 0
	must.Succeed(t, f.sweep(t.Context(), freeing, func(objects.ID) bool {
		asked++
		if asked == len(f.ids) { // all the others have been turned down by now
			must.Equal(t, f.holding(), residency.Complete)
		}
		return false
	}))
	must.Equal(t, f.count(objects.Ordinary), len(f.ids))
}

func TestLatePromiseLearnsWhatItMissed(t *testing.T) {
	f := newFixture(t, objects.Ordinary)
	write := f.Promise(residency.Storing)
	defer write.Release()
	freeing := f.BeginFreeing(residency.HeldElsewhere)
	defer freeing.End()
	must.Get(freeing.Drop(f.ids[1:2], residency.Dropped))

	must.Equal(t, write.Keep(f.ids[0], f.content.Level), residency.Partial)
	must.Equal(t, write.Keep(f.ids[1], 0), residency.Missing)
	must.Equal(t, write.Overtaken(f.ids[1]), true)
	must.Equal(t, write.Overtaken(f.ids[2]), false)
}

func TestSweepKeepsWhatAWriteHasStoredAndNotNamed(t *testing.T) {
	f := newEmpty(t)
	write := f.Promise(residency.Storing)
	f.store(objects.Ordinary)
	f.play("bf", ways["sweep"], 0)
	must.Equal(t, f.count(objects.Ordinary), len(f.ids))
	write.Release()
	f.play("bf", ways["sweep"], 0)
	must.Equal(t, f.count(objects.Absent), len(f.ids))
}

func TestLapsedPromiseBindsNothing(t *testing.T) {
	f := newFixture(t, objects.Ordinary)
	lapsed := false
	f.PromiseUntil(residency.Building, func() bool { return lapsed }).KeepContent(f.content)
	f.play("bf", ways["drop"], 0)
	must.Equal(t, f.count(objects.Ordinary), len(f.ids))
	lapsed = true
	f.play("bf", ways["drop"], 0)
	must.Equal(t, f.count(objects.Absent), len(f.ids))
}

func TestProofBindsOnlyTheFreeingInProgress(t *testing.T) {
	for _, name := range []string{"sweep", "drop", "demote"} {
		f, w := newFixture(t, objects.Ordinary), ways[name]
		freeing := f.BeginFreeing(w.reason)
		f.Vouch(f.ids[1])
		w.free(f, freeing)
		freeing.End()
		must.Equal(t, f.count(objects.Ordinary), 1)
		must.Equal(t, f.Store().Priority(f.ids[1]), objects.Ordinary)
		f.play("bf", w, 0)
		must.Equal(t, f.count(objects.Ordinary), 0)
	}
}

func TestListThatOutlivesAPieceIsPartial(t *testing.T) {
	f := newFixture(t, objects.Ordinary)
	freeing := f.BeginFreeing(residency.Unneeded)
	must.Succeed(t, f.sweep(t.Context(), freeing, func(id objects.ID) bool { return id != f.ids[1] }))
	freeing.End()
	must.Equal(t, f.holding(), residency.Partial)
	f.reopen()
	must.Equal(t, f.holding(), residency.Partial)

	adoption := f.Promise(residency.Storing)
	must.Equal(t, slices.Equal(must.Get(adoption.Adopt(f.ids[0])), f.ids[1:2]), true)
	must.Succeed(t, f.Store().Put(f.chunks[0]))
	f.reopen()
	must.Equal(t, f.holding(), residency.Complete)
}

// The test copies the store's files at the moment when the sweep starts to choose. With a
// chunk taken out, the copy is what a crash leaves after the first segment.
func TestListIsPartialAfterACrashInASweep(t *testing.T) {
	f := newFixture(t, objects.Ordinary)
	crashed := t.TempDir()
	copyStore := sync.OnceFunc(func() {
		must.Do(os.CopyFS(filepath.Join(crashed, "segments"), os.DirFS(filepath.Join(f.dir, "segments"))))
	})
	freeing := f.BeginFreeing(residency.Unneeded)
	must.Succeed(t, f.sweep(t.Context(), freeing, func(objects.ID) bool {
		copyStore()
		return false
	}))
	freeing.End()

	store := must.Get(objects.Open(crashed, objects.Options{}))
	must.Succeed(t, store.Drop(f.ids[1:2]))
	must.Succeed(t, store.Close())
	f.dir = crashed
	f.reopen()
	must.Equal(t, f.holding(), residency.Partial)
}

func TestWantlistHoldsThePiecesThatAFullMemberLacks(t *testing.T) {
	f := newEmpty(t)
	view, otherView := objects.ID{1}, objects.ID{2}
	must.Succeed(t, f.Put(view, f.chunks[0], false))
	f.SetMark(residency.Dropped, f.chunks[1].ID())
	before := f.Wantlist(view).Version()
	must.Succeed(t, f.Put(view, f.list, false))
	must.Equal(t, f.Wantlist(view).Version() > before, true)

	f.reopen()
	wantlist := f.Wantlist(view)
	wanted := slices.SortedFunc(slices.Values(f.ids[3:]), objects.ID.Compare)
	must.Equal(t, slices.Equal(must.Get(wantlist.Missing()), wanted), true)
	must.Equal(t, f.Wantlist(otherView).Empty(), true)
	before = wantlist.Version()
	must.Succeed(t, wantlist.Add(wanted))
	must.Equal(t, wantlist.Version(), before)

	// A block leaves the list when it arrives, and when it is given up.
	must.Succeed(t, f.Put(view, f.chunks[2], false))
	f.SetMark(residency.Dropped, f.ids[4:]...)
	must.Equal(t, len(must.Get(wantlist.Missing())), 0)
	f.reopen()
	must.Equal(t, f.Wantlist(view).Empty(), true)
}

func TestFetchedBlockIsCachedUnlessTheHomeKeepsIt(t *testing.T) {
	for _, c := range []struct {
		lazy bool
		mark residency.Mark
		want objects.Priority
	}{
		{false, residency.None, objects.Ordinary},
		{false, residency.Dropped, objects.Cache},
		{false, residency.Transparent, objects.Cache},
		{true, residency.None, objects.Cache},
		{true, residency.Pinning, objects.Ordinary},
	} {
		f := newEmpty(t)
		f.SetMark(c.mark, f.ids...)
		must.Succeed(t, f.PutFetched(objects.ID{1}, f.list, c.lazy))
		must.Equal(t, f.Store().Priority(f.list.ID()), c.want)
		wantsPieces := !c.lazy && c.mark == residency.None
		must.Equal(t, f.Wantlist(objects.ID{1}).Empty(), !wantsPieces)
	}
}
