package cache

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// minStay is how long a block is safe after it was fetched, so that it gets read.
const minStay = time.Second

// evictor keeps the cache within its bound.
type evictor struct {
	*Service
	viewOfKey map[objects.KeyID]*refs.Lineage
	retry     worker.Backoff
	// notBefore is when the next try may start, after one that was refused.
	notBefore time.Time
}

// trim evicts the least recently used blocks that others prove to hold, down to
// four fifths of the bound. It returns when to try again.
func (e *evictor) trim(ctx context.Context) time.Time {
	used, limit := e.Store.Usage().Cache, e.Settings().Size
	if used <= limit {
		e.retry.Reset()
		return time.Time{}
	}
	began := time.Now()
	if began.Before(e.notBefore) {
		return e.notBefore
	}
	// A fast reader is held back, unless the holders are away and waiting is no use.
	if used-limit > 4*fetch.MaxWindow && !e.retry.Failing() {
		resume := e.Fetch.Pause()
		defer resume()
	}
	refused, err := e.evict(ctx, limit/5*4)
	e.overfull.Store(refused)
	e.logFailure(ctx, "cannot trim the cache", err)
	if err != nil || refused {
		e.notBefore = time.Now().Add(min(4*time.Since(began), 10*time.Second))
		return e.retry.Next(30 * time.Second)
	}
	e.retry.Reset()
	return time.Now().Add(minStay)
}

// eviction is one attempt to bring the cache down to a size.
type eviction struct {
	*evictor
	freeing    *residency.Freeing
	candidates []objects.CachedBlock // the least recently used first
	excess     int64                 // bytes that are still to go
	refused    bool                  // some candidate had too few other copies
}

// evict reports whether the cache stays past target for want of other copies.
func (e *evictor) evict(ctx context.Context, target int64) (refused bool, err error) {
	// The list comes first, since a freeing counts as a use of the blocks that are promised.
	cached, err := e.Store.Cached()
	if err != nil {
		return false, err
	}
	run := &eviction{evictor: e, freeing: e.Keeper.BeginFreeing(residency.HeldElsewhere), excess: -target}
	defer run.freeing.End()
	for _, b := range cached {
		run.excess += b.Size
	}
	if run.excess <= 0 { // the rest has become ordinary
		return false, run.freeing.Evict(nil)
	}
	connected := slices.ContainsFunc(e.Net.Peers(), func(p ivysync.Peer) bool { return p.Connected })
	if !connected && !e.Storage.InUse() && !e.HasRemotes() {
		return true, nil
	}
	run.candidates = slices.DeleteFunc(cached, func(b objects.CachedBlock) bool {
		return time.Since(b.Used) < minStay || run.freeing.Promised(b.ID)
	})
	for run.excess > 0 && len(run.candidates) > 0 && ctx.Err() == nil {
		for l, batch := range run.nextBatches() {
			if err := run.evictBatch(ctx, l, batch); err != nil {
				return false, err
			}
		}
	}
	return run.excess > 0 && run.refused, ctx.Err()
}

// nextBatches takes as many candidates as would be enough, by view.
func (e *eviction) nextBatches() map[*refs.Lineage][]objects.CachedBlock {
	batches := map[*refs.Lineage][]objects.CachedBlock{}
	for wanted := e.excess; wanted > 0 && len(e.candidates) > 0; {
		b := e.candidates[0]
		e.candidates = e.candidates[1:]
		if e.Store.Priority(b.ID) != objects.Cache {
			e.excess -= b.Size
		} else if l := e.viewOf(b.ID); l != nil {
			batches[l] = append(batches[l], b)
			wanted -= b.Size
		} else {
			e.refused = true
		}
	}
	return batches
}

func (e *eviction) evictBatch(ctx context.Context, l *refs.Lineage, batch []objects.CachedBlock) error {
	release, sizes := holders.Release{Lineage: l}, map[objects.ID]int64{}
	for _, b := range batch {
		release.Blocks = append(release.Blocks, b.ID)
		release.Bytes += b.Size
		sizes[b.ID] = b.Size
	}
	kept, err := e.Holders.Relinquish(ctx, release, func(safe []objects.ID) error {
		for _, id := range safe {
			e.excess -= sizes[id]
		}
		return e.freeing.Evict(safe)
	})
	if err != nil || len(kept) == 0 {
		return err
	}
	e.refused = true
	byView := map[*refs.Lineage][]objects.ID{}
	for id, v := range kept {
		byView[v.Lineage] = append(byView[v.Lineage], id)
	}
	for l, ids := range byView {
		if err := e.keepLastCopies(ctx, l, ids); err != nil {
			return err
		}
	}
	return nil
}

// keepLastCopies makes ordinary the blocks that no other machine of a view has, so that
// not even a full disk takes them.
func (e *evictor) keepLastCopies(ctx context.Context, l *refs.Lineage, ids []objects.ID) error {
	if slices.ContainsFunc(e.Net.Status(l).Members, func(m ivysync.MemberStatus) bool { return !m.Connected }) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, e.Timeout(0))
	defer cancel()
	census := e.Holders.Others(ctx, l, ids, holders.Asking{})
	for _, id := range ids {
		if len(census.Holders([]objects.ID{id})) > 0 {
			continue
		}
		if err := e.makeOrdinary(id); err != nil && !objects.IsLost(err) {
			return err
		}
	}
	return e.Store.Sync()
}

// viewOf returns a view whose keys open the block, or nil.
func (e *evictor) viewOf(id objects.ID) *refs.Lineage {
	b, err := e.Store.Get(id)
	if err != nil {
		return nil
	}
	if l := e.viewOfKey[b.KeyID()]; l != nil {
		return l
	}
	views := e.Views()
	slices.SortStableFunc(views, func(a, b blocks.View) int { return rank(a) - rank(b) })
	for _, v := range views {
		t, err := e.Tree(v.Lineage)
		if err != nil {
			continue
		}
		_, _, err = blocks.Local(t).Get(id, b.Kind())
		if _, locked := errors.AsType[*objects.NoKeyError](err); locked {
			continue
		}
		if e.viewOfKey == nil {
			e.viewOfKey = map[objects.KeyID]*refs.Lineage{}
		}
		e.viewOfKey[b.KeyID()] = v.Lineage
		return v.Lineage
	}
	return nil
}

// rank puts first the views whose members are most likely to be around.
func rank(v blocks.View) int {
	switch {
	case v.Current:
		return 0
	case v.Adopted:
		return 1
	}
	return 2
}
