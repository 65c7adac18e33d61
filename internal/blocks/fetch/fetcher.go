package fetch

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

const (
	// pollInterval is how often one who waits for a block of a batch looks for it.
	pollInterval = 2 * time.Millisecond
	// maxParts bounds one level of a batch, against lists of countless tiny pieces.
	maxParts = 1 << 16
)

// Fetcher gets content in batches, and asks for no block twice at a time. It is
// safe for concurrent use.
type Fetcher struct {
	service *Service
	tree    *tree.Tree
	store   *objects.Store
	timeout time.Duration

	mu       sync.Mutex
	pending  map[objects.ID]*batch
	browsing browsing
}

// batch is one request that others may wait for.
type batch struct {
	done chan struct{}
	err  error
	// refused is set before done, if a first request has failed and more follow.
	refused atomic.Pointer[refusal]
}

type refusal struct {
	ids []objects.ID
	err error
}

// Fetcher returns one for a view. It waits up to timeout for a silent peer, or for zero
// as long as the home's setting says.
func (s *Service) Fetcher(t *tree.Tree, timeout time.Duration) *Fetcher {
	return &Fetcher{service: s, tree: t, store: s.Store, timeout: timeout, pending: map[objects.ID]*batch{}}
}

// Vault reads content, and waits for a batch that is on its way before it asks.
func (f *Fetcher) Vault(ctx context.Context) *objects.Vault {
	return f.tree.Vault().WithFetch(func(id objects.ID) error { return f.one(ctx, id) })
}

// window returns the most to fetch ahead at once: two must fit in the cache with
// room to spare.
func (f *Fetcher) window() int64 {
	return min(max(f.service.cacheSize()/4, minWindow), MaxWindow)
}

func (f *Fetcher) local() *objects.Vault { return blocks.Local(f.tree) }

func (f *Fetcher) one(ctx context.Context, id objects.ID) error {
	f.mu.Lock()
	b := f.pending[id]
	f.mu.Unlock()
	if b != nil {
		if err := f.await(ctx, b, id); err != nil {
			return err
		}
	}
	return f.service.Block(ctx, f.tree.Lineage(), f.timeout, id)
}

// await returns as soon as id is here, or else with the outcome of b.
func (f *Fetcher) await(ctx context.Context, b *batch, id objects.ID) error {
	tick := time.NewTicker(pollInterval)
	defer tick.Stop()
	for !f.store.Has(id) {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-tick.C:
			if r := b.refused.Load(); r != nil && slices.Contains(r.ids, id) {
				return f.failure(id, r.err)
			}
		case <-b.done:
			return f.failure(id, b.err)
		}
	}
	return nil
}

// failure says what the error of a batch means for one who wants id.
func (f *Fetcher) failure(id objects.ID, err error) error {
	if f.store.Has(id) || f.service.Keeper.Withheld(id) || !fault.IsUnreachable(err) { // any other error may be its owner's alone
		return nil
	}
	if f.service.Keeper.Gone(id) {
		return residency.ErrPruned
	}
	return err
}

// Blocks gets all of ids that can be had, and fails if that is not all.
func (f *Fetcher) Blocks(ctx context.Context, ids []objects.ID) error {
	mine, others := &batch{done: make(chan struct{})}, map[*batch]bool{}
	var missing []objects.ID
	f.mu.Lock()
	for _, id := range ids {
		if b := f.pending[id]; b != nil {
			others[b] = true
		} else if !f.store.Has(id) {
			f.pending[id] = mine
			missing = append(missing, id)
		}
	}
	f.mu.Unlock()
	if len(missing) > 0 {
		f.service.awaitRoom(ctx)
		mine.err = f.service.Blocks(ctx, f.tree.Lineage(), f.timeout, missing...)
	}
	f.mu.Lock()
	for _, id := range missing {
		delete(f.pending, id)
	}
	f.mu.Unlock()
	close(mine.done)
	err := mine.err
	for b := range others {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-b.done:
			if err == nil {
				err = b.err
			}
		}
	}
	return err
}

// held is [Fetcher.Blocks] for when a peer has failed already. It asks only for
// what a machine that answers says it has.
func (f *Fetcher) held(ctx context.Context, ids []objects.ID) error {
	missing := slices.DeleteFunc(slices.Clone(ids), f.store.Has)
	if len(missing) == 0 {
		return nil
	}
	limited, cancel := context.WithTimeout(ctx, f.service.Timeout(f.timeout))
	defer cancel()
	census := f.service.Holders.Others(limited, f.tree.Lineage(), missing, holders.Asking{})
	var absent error
	err := f.Blocks(ctx, slices.DeleteFunc(missing, func(id objects.ID) bool {
		if census.Firmest(id) != objects.Absent {
			return false
		}
		absent = fault.Unreachable.Errorf("no machine that answers has block %s", id.Short())
		return true
	}))
	return cmp.Or(err, absent)
}

// Prefetch gets the blocks that hold n bytes of c from offset, in one round trip
// for each level of lists.
func (f *Fetcher) Prefetch(ctx context.Context, c objects.Content, offset, n int64) error {
	return f.descend(ctx, []part{partOf(c, offset, n)}, f.Patient(), nil)
}

// descend has get fetch the blocks of parts, level by level, and goes on past what
// it cannot have. If wanted is not nil, it picks the parts to go into.
func (f *Fetcher) descend(ctx context.Context, parts []part, get Getter, wanted func(part) bool) (first error) {
	vault, seen := f.local(), map[objects.ID]bool{}
	for len(parts) > 0 && ctx.Err() == nil {
		var ids []objects.ID
		var lists []part
		for _, p := range parts {
			if p.empty() || wanted != nil && !wanted(p) || seen[p.Block] {
				continue
			}
			ids = append(ids, p.Block)
			// A list that is wanted only in part may be needed again for another range.
			seen[p.Block] = p.Level == 0 || (wanted == nil && p.whole())
			if p.Level > 0 {
				lists = append(lists, p)
			}
		}
		if err := get(ctx, ids); first == nil {
			first = err
		}
		parts = nil
		for _, p := range lists {
			if len(parts) > maxParts {
				break
			}
			below, err := p.below(vault)
			parts = append(parts, below...)
			if first == nil {
				first = err
			}
		}
		parts = parts[:min(len(parts), maxParts)]
	}
	if first == nil {
		return ctx.Err()
	}
	return first
}
