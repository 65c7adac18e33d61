package home

import (
	"context"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// snapshotDelay keeps a snapshot out of the way of the command that called for it.
const snapshotDelay = 500 * time.Millisecond

func (h *Home) changed(l *refs.Lineage) {
	h.arrived.Send()
	h.listed.Send()
	if h.hasLeft(l) {
		h.leaving.Send()
	}
	if v := h.openedView(l.ID()); v != nil {
		v.wake.Send()
	}
}

// keepFolded folds records as they arrive, and stores a snapshot now and then.
func (v *View) keepFolded(ctx context.Context) {
	select { // the first fold is left to whoever opened the view
	case <-ctx.Done():
		return
	case <-v.wake:
	}
	folded := worker.NewSignal()
	v.workers.Go(func(ctx context.Context) {
		worker.Sleep(ctx, snapshotDelay)
		worker.Loop{Wake: folded, Debounce: snapshotDelay}.Run(ctx, v.snapshotIfDue)
	})
	worker.Loop{Wake: v.wake}.Run(ctx, func(ctx context.Context) time.Time {
		v.fold(ctx)
		folded.Send()
		return v.mending.nextTry()
	})
}

func (v *View) fold(ctx context.Context) {
	s, err := v.present(ctx)
	if err != nil {
		if ctx.Err() == nil {
			v.Home.log.Warn("cannot take in records", "view", v.Key(), "error", err)
		}
		return
	}
	var named []refs.Tip
	for _, stall := range s.Stalls() {
		if stall.Err == nil {
			named = append(named, stall.Needs)
		}
	}
	v.Home.net.Expect(v.Lineage, refs.Sorted(named))
}

func (v *View) snapshotIfDue(ctx context.Context) (next time.Time) {
	if !v.Tree.SnapshotDue() {
		return next
	}
	if _, err := v.Tree.Snapshot(ctx); err != nil && ctx.Err() == nil {
		v.Home.log.Warn("cannot store a snapshot", "view", v.Key(), "error", err)
		worker.Sleep(ctx, time.Minute) // a full disk is not worth a try every moment
	}
	return time.Now().Add(snapshotDelay)
}

// keyWholeSnapshots and a lineage say, in the index, that the view's snapshots were found
// to be all here.
const keyWholeSnapshots = "W"

// replacePartialSnapshots folds the logs again if a lazy home has only part of a snapshot.
// Format 1 let it start from the inviter's without fetching that, so that names were
// missing whenever the inviter was away.
func (v *View) replacePartialSnapshots() {
	h, lineage := v.Home, v.Key()
	key := keyWholeSnapshots + string(lineage[:])
	if checked, _ := h.store.Index().Get(key); checked != nil || !h.net.Lazy(v.Lineage) {
		return
	}
	if !v.snapshotsWhole() {
		if _, err := v.Tree.Refold(h.workers.Context()); err != nil {
			h.log.Warn("cannot replace a snapshot that is here only in part", "view", lineage, "error", err)
			return
		}
		v.wake.Send()
	}
	h.store.Index().Apply(kv.Pair{Key: key, Value: []byte{1}})
}

func (v *View) snapshotsWhole() bool {
	snapshots, _ := v.Tree.Snapshots() // the fold reports a list that cannot be read
	var pending []objects.ID
	for _, s := range snapshots {
		pending = append(pending, s.ID)
	}
	for seen := (blocks.Set{}); len(pending) > 0; pending = pending[1:] {
		b, err := v.Home.store.Get(pending[0])
		if err != nil {
			return false
		}
		for _, link := range b.Links() {
			if !link.Content && !seen[link.ID] {
				seen[link.ID] = true
				pending = append(pending, link.ID)
			}
		}
	}
	return true
}
