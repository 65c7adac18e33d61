// Package tree is the file system that the logs of a view fold into.
//
// A [State] is that file system as of some set of records. It is the same on
// every member who holds those records, in whatever order they came. A [Txn]
// changes files by appending one record to this member's log. Changes that
// members make at the same time are all kept: see [Entry].Conflict.
//
// The package reaches no network, clock or random source by itself.
// Its errors have kinds: see [objects.ErrorKindOf].
package tree

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/mend"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/internal/view/snapshot"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	lru "github.com/hashicorp/golang-lru/v2"
)

// Options give a [Tree] what it needs from outside.
type Options struct {
	Identity *refs.Identity
	Store    *objects.Store
	Lineage  *refs.Lineage
	// Now stamps records, for display. It never decides an order.
	Now func() time.Time
	// Rand makes i-numbers and names logs. It must not repeat itself.
	Rand io.Reader
	// Fetch, if set, is asked to put a missing or damaged block into the store.
	Fetch func(objects.ID) error
	// Admit, if set, may refuse content that a change is about to name.
	Admit func(objects.Content) error
	// Machine tells this home from others that have its key.
	Machine Machine
	// Mender and Purged are for the other packages of this module, and may change in any release.
	Mender *mend.Mender
	Purged *fold.Purged
}

// Tree keeps the state of one view up to date. It is safe for concurrent use.
type Tree struct {
	opts   Options
	keys   *objects.Keyring
	source *fold.Source
	forest *snapshot.Forest
	past   *lru.Cache[objects.ID, *pastState]
	locked lockedReads

	current atomic.Pointer[State]

	nonce  record.Nonce
	series Ino
	inodes atomic.Uint32

	building sync.Mutex // held while a snapshot is built; taken before lock

	// lock is held to fold or to write, and guards the fields below.
	lock     chan struct{}
	stored   storage
	own      refs.Log
	ownedBy  Machine // the one that writes own
	marker   record.Marker
	unlocked *refs.View // the latest whose keys are in the keyring
	watchers []*func(Update)
}

// Open returns the tree of a view that opts.Identity can read.
func Open(opts Options) (*Tree, error) {
	if opts.Identity == nil || opts.Store == nil || opts.Lineage == nil || opts.Now == nil || opts.Rand == nil {
		return nil, errors.New("tree.Open: Identity, Store, Lineage, Now and Rand are required")
	}
	view := opts.Lineage.View()
	keys, err := opts.Lineage.Unlock(opts.Identity, nil)
	if err != nil {
		return nil, err
	}
	vault := objects.NewVault(opts.Store, keys, opts.Fetch)
	t := &Tree{opts: opts, keys: keys, source: fold.NewSource(vault), forest: snapshot.NewForest(vault), lock: make(chan struct{}, 1)}
	t.source.Purged = opts.Purged
	t.locked.init(t.source, t.forest)
	t.unlocked = view
	t.marker = record.NewMarker(opts.Identity)
	t.past, _ = lru.New[objects.ID, *pastState](16) // fails only for sizes below 1
	t.stored = storage{index: opts.Store.Index(), lineage: opts.Lineage.ID(), delta: &kv.Changes{}}
	nonce, err := t.random()
	if err != nil {
		return nil, err
	}
	t.nonce = record.Nonce(nonce)
	t.series = record.FirstIno(opts.Identity.Key(), t.nonce)
	return t, t.loadOwnLog()
}

// Vault returns the vault that holds the contents of the tree's files.
func (t *Tree) Vault() *objects.Vault { return t.source.Vault() }

// Lineage returns the view that t folds.
func (t *Tree) Lineage() *refs.Lineage { return t.opts.Lineage }

// State returns the present state, having taken in any records that have come.
// While a [Txn] is open, its goroutine must read through that instead.
func (t *Tree) State(ctx context.Context) (*State, error) {
	if s := t.current.Load(); s != nil && s.version == t.opts.Lineage.Version() {
		return s, nil
	}
	return t.present(ctx, false)
}

// Latest returns the last state that was folded, without waiting, and whether that
// is the present. It is nil before the first.
func (t *Tree) Latest() (s *State, current bool) {
	s = t.current.Load()
	return s, s != nil && s.version == t.opts.Lineage.Version()
}

// Retry is [Tree.State] for when blocks that held up a log may have been mended.
func (t *Tree) Retry(ctx context.Context) (*State, error) { return t.present(ctx, true) }

func (t *Tree) present(ctx context.Context, force bool) (*State, error) {
	s, err := t.acquirePresent(ctx, force)
	if err != nil {
		return nil, err
	}
	t.release()
	return s, nil
}

// refresh folds the records that have arrived. It needs the lock.
func (t *Tree) refresh(ctx context.Context, force bool) (*State, error) {
	version, old := t.opts.Lineage.Version(), t.current.Load()
	if old != nil && old.version == version && !force {
		return old, nil
	}
	view, tips := t.target()
	var from *fold.State
	if old != nil && old.folded.View == view && t.withinCuts(old.folded, tips) {
		from = t.underLock(old.folded)
	}
	reset := false
	if from == nil {
		if err := t.unlock(view); err != nil {
			return nil, err
		}
		var err error
		from, reset, err = t.startingPoint(view, tips, old)
		if err != nil {
			return nil, err
		}
	}
	f := fold.NewApplier(from)
	f.Spill = t.opts.Store.Index().Spill()
	stalls, err := f.Advance(ctx, tips)
	if err != nil {
		if reset {
			t.current.Store(nil) // it no longer matches what is stored
		}
		return nil, err
	}
	return t.publish(f, version, stalls, Update{Reset: reset || old == nil}), nil
}

// unlock puts the keys of view into the keyring. It needs the lock.
func (t *Tree) unlock(view *refs.View) error {
	if t.unlocked == view {
		return nil
	}
	_, err := t.opts.Lineage.Unlock(t.opts.Identity, t.keys)
	if err == nil {
		t.unlocked = view
	}
	return err
}

// target returns the view in force and the newest records that count in it.
func (t *Tree) target() (*refs.View, refs.Vector) {
	view, heads := t.opts.Lineage.Heads()
	tips := refs.TipsOf(heads)
	for _, cut := range view.Cuts() {
		if len(tips.Of(cut.Log)) > 0 {
			continue
		}
		// Until a log's last records arrive, its earlier ones must not vanish.
		held := refs.TipsOf(t.opts.Lineage.Held()).Of(cut.Log)
		tips = tips.With(slices.DeleteFunc(held, func(tip refs.Tip) bool { return tip.Seq >= cut.Seq }))
	}
	if !view.Reads(t.opts.Identity.Key()) {
		// It has nobody left to agree with, and must not lose sight of its own work.
		tips = refs.Sorted(append(tips, t.ownHeld()...))
	}
	return view, tips
}

// withinCuts is false if, while s waited for a cut, it took in another branch of
// that log.
func (t *Tree) withinCuts(s *fold.State, tips refs.Vector) bool {
	for _, tip := range s.Tips() {
		if _, closed := s.View.Cut(tip.Log); closed {
			if ok, err := tips.Covers(tip, t.locked.source.Vault().Block); !ok && err == nil {
				return false
			}
		}
	}
	return true
}

// Update tells a watcher what a change of state touched.
type Update struct {
	State *State
	// Reset is set if anything may have changed. The lists are then empty.
	Reset bool
	Inos  []Ino
	Slots []Slot
	// By is that of the [Txn] which made the change, if one did.
	By string
}

// maxListed is the number of changed keys past which an [Update] lists none, so that its
// memory does not grow with a change.
const maxListed = 1 << 16

// add lists what changes touch, or gives up on listing.
func (u *Update) add(changes *kv.Changes) {
	if changes.Len() <= maxListed {
		inos, slots, err := fold.Touched(changes)
		if err == nil {
			u.Inos = append(u.Inos, inos...)
			u.Slots = append(u.Slots, slots...)
			return
		}
	}
	*u = Update{Reset: true, By: u.By}
}

// Watch calls f after each change of state, until stop is called. The tree is
// locked meanwhile, so f must return at once. States change only when asked for.
func (t *Tree) Watch(f func(Update)) (stop func()) {
	t.lock <- struct{}{}
	defer t.release()
	t.watchers = append(t.watchers, &f)
	return func() {
		t.lock <- struct{}{}
		defer t.release()
		t.watchers = slices.DeleteFunc(t.watchers, func(w *func(Update)) bool { return w == &f })
	}
}

// publish makes what f has folded the present state, together with any repair that it
// calls for, so that nobody sees the one without the other.
func (t *Tree) publish(f *fold.Applier, version uint64, stalls []fold.Stall, u Update) *State {
	changed := u.Reset
	add := func(f *fold.Applier) {
		changes := f.Changes()
		changed = changed || changes.Len() > 0
		if !u.Reset && (len(t.watchers) > 0 || t.opts.Mender != nil && mend.Needs(f.State)) {
			u.add(changes)
		}
		t.stored.add(changes)
	}
	add(f)
	if repaired := t.mend(f.State, stalls, mend.Change{Reset: u.Reset, Touched: u.Inos}); repaired != nil {
		f = repaired
		add(f)
		u.By = ""
	}
	u.State = &State{folded: t.forReaders(f.State), version: version, stalls: stalls}
	u.State.folded.Unrepaired = t.opts.Mender != nil && t.opts.Mender.Status().Due
	t.current.Store(u.State)
	if changed {
		for _, w := range t.watchers {
			(*w)(u)
		}
	}
	return u.State
}
