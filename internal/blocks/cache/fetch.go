package cache

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/blocks/gc"
	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
)

const (
	// glance is how often one who waits for a block of a batch looks for it.
	glance = 2 * time.Millisecond
	// maxParts bounds one level of a batch, against lists of countless tiny pieces.
	maxParts = 1 << 16
)

// Fetcher gets content in batches, and asks for no block twice at a time. It is
// safe for concurrent use.
type Fetcher struct {
	view    *home.View
	store   *objects.Store
	timeout time.Duration

	mu       sync.Mutex
	pending  map[objects.ID]*batch
	browsing browsing
}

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

// NewFetcher waits up to timeout for a silent peer. Zero is the home's setting.
func NewFetcher(v *home.View, timeout time.Duration) *Fetcher {
	return &Fetcher{view: v, store: v.Home.Store, timeout: timeout, pending: map[objects.ID]*batch{}}
}

// Vault reads content, and waits for a batch that is on its way before it asks.
func (f *Fetcher) Vault(ctx context.Context) *objects.Vault {
	return f.view.Tree.Vault().WithFetch(func(id objects.ID) error { return f.one(ctx, id) })
}

// window returns the most to fetch ahead at once: two must fit in the cache with
// room to spare.
func (f *Fetcher) window() int64 {
	return min(max(f.view.Home.Config.Size(SettingCache)/4, minWindow), maxWindow)
}

func (f *Fetcher) local() *objects.Vault { return f.view.Tree.Vault().WithFetch(nil) }

func (f *Fetcher) one(ctx context.Context, id objects.ID) error {
	f.mu.Lock()
	b := f.pending[id]
	f.mu.Unlock()
	if b != nil {
		if err := f.await(ctx, b, id); err != nil {
			return err
		}
	}
	_, err := f.view.Vault(ctx, f.timeout).Block(id)
	return err
}

// await returns as soon as id is here, or else with the outcome of b.
func (f *Fetcher) await(ctx context.Context, b *batch, id objects.ID) error {
	tick := time.NewTicker(glance)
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
	if f.store.Has(id) || !isUnreachable(err) { // any other error may be its owner's alone
		return nil
	}
	if f.view.Home.Collector.Gone(id) {
		return gc.ErrPruned
	}
	return err
}

// blocks gets all of ids that can be had, and fails if that is not all.
func (f *Fetcher) blocks(ctx context.Context, ids []objects.ID) error {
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
	if n := f.view.Home; len(missing) > 0 {
		n.Observer().Fetching(ctx)
		mine.err = n.Fetch(ctx, f.view.Lineage, f.timeout, missing...)
		n.Observer().Fetched()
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

// held is [Fetcher.blocks] for when a peer has failed already. It asks only for
// what a machine that answers says it has.
func (f *Fetcher) held(ctx context.Context, ids []objects.ID) error {
	missing := slices.DeleteFunc(slices.Clone(ids), f.store.Has)
	if len(missing) == 0 {
		return nil
	}
	n := f.view.Home
	limited, cancel := context.WithTimeout(ctx, n.Timeout(f.timeout))
	defer cancel()
	census := n.Placement.Census(limited, f.view.Lineage, missing)
	var absent error
	err := f.blocks(ctx, slices.DeleteFunc(missing, func(id objects.ID) bool {
		if slices.ContainsFunc(census.Holders([]objects.ID{id}), func(h placement.Holder) bool { return !h.Away }) {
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
	return f.descend(ctx, []part{partOf(c, offset, n)}, f.patient(), nil)
}

// part is a piece of a file, and the stretch of it that is wanted. Its positions
// are on a line that several files may share.
type part struct {
	objects.Piece
	from, to int64
}

func partOf(c objects.Content, offset, n int64) part {
	offset = min(offset, c.Size)
	return part{objects.Piece{Content: c}, offset, offset + min(n, c.Size-offset)}
}

func (p part) start() int64 { return max(p.from, p.Offset) }
func (p part) end() int64   { return min(p.to, p.Offset+p.Size) }
func (p part) empty() bool  { return p.Block.IsZero() || p.start() >= p.end() }
func (p part) whole() bool  { return p.end()-p.start() == p.Size }

// below returns the wanted pieces of a list.
func (p part) below(vault *objects.Vault) (parts []part, err error) {
	pieces, err := vault.List(p.Content)
	for _, c := range pieces {
		p.Content = c
		if !p.empty() {
			parts = append(parts, p)
		}
		p.Offset += c.Size
	}
	return parts, err
}

// descend has get fetch the blocks of parts, level by level, and goes on past what
// it cannot have. If wanted is not nil, it picks the parts to go into.
func (f *Fetcher) descend(ctx context.Context, parts []part, get func(context.Context, []objects.ID) error, wanted func(part) bool) (first error) {
	vault, seen := f.local(), map[objects.ID]bool{}
	for len(parts) > 0 && ctx.Err() == nil {
		var ids []objects.ID
		var lists []part
		for _, p := range parts {
			if p.empty() || wanted != nil && !wanted(p) || seen[p.Block] {
				continue
			}
			ids = append(ids, p.Block)
			seen[p.Block] = wanted == nil && p.whole() || p.Level == 0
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
