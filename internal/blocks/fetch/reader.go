package fetch

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

const (
	// The stretch that one batch covers grows from minWindow to MaxWindow.
	minWindow = 512 << 10
	MaxWindow = 32 << 20
	// minWeight is the room that a file takes in a window, however small it is.
	minWeight = 4 << 10
)

// Reader reads contents in an order that it is told beforehand. On a block that
// the home lacks it fetches a window of what comes next, and the window after that.
// No gc frees what it is to read. It is safe for concurrent use.
type Reader struct {
	Vault *objects.Vault

	fetcher *Fetcher
	promise *residency.Promise
	workers *worker.Group
	past    bool

	mu       sync.Mutex
	plan     []part // laid end to end on one line
	length   int64
	noted    int // how much of the plan is in where
	where    map[objects.ID]int64
	requests []*request
	window   int64
}

// request is a window that is being fetched.
type request struct {
	batch
	from, to int64
}

// Reader is [Service.Fetcher] for one command. If it reads the past, content that the
// home has pruned is reported as that. The caller must call Close.
func (s *Service) Reader(ctx context.Context, t *tree.Tree, timeout time.Duration, past bool) *Reader {
	r := &Reader{
		fetcher: s.Fetcher(t, timeout),
		promise: s.Keeper.Promise(residency.Reading),
		workers: worker.NewGroup(ctx),
		past:    past,
		where:   map[objects.ID]int64{},
	}
	r.Vault = t.Vault().WithFetch(r.miss)
	return r
}

// Close gives up what is being fetched ahead.
func (r *Reader) Close() {
	r.workers.Stop()
	r.promise.Release()
}

// Expect says that n bytes of c, from offset, will be read after those named so far.
func (r *Reader) Expect(c objects.Content, offset, n int64) {
	r.promise.KeepContent(c)
	r.mu.Lock()
	defer r.mu.Unlock()
	p := partOf(c, offset, n)
	if p.empty() || r.length > math.MaxInt64-4*objects.MaxFileSize {
		return
	}
	shift := r.length - p.from
	p.Offset = shift
	p.from += shift
	p.to += shift
	r.plan = append(r.plan, p)
	r.length = max(p.to, r.length+minWeight)
}

// ExpectAll is [Reader.Expect] for whole files, in the form of a transfer's hook.
func (r *Reader) ExpectAll(_ context.Context, contents []objects.Content) error {
	for _, c := range contents {
		r.Expect(c, 0, c.Size)
	}
	return nil
}

func (r *Reader) miss(id objects.ID) error {
	err := r.fetch(id)
	if fault.IsUnreachable(err) && r.past && r.pruned(id) {
		return residency.ErrPruned
	}
	return err
}

// pruned reports whether id is part of a planned content that the home has pruned.
func (r *Reader) pruned(id objects.ID) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	at, ok := r.where[id]
	i := slices.IndexFunc(r.plan, func(p part) bool { return p.from <= at && at < p.to })
	return ok && i >= 0 && r.fetcher.service.Keeper.WasPruned(r.plan[i].Block)
}

func (r *Reader) fetch(id objects.ID) error {
	if f := r.requestFor(id); f != nil {
		if err := r.fetcher.await(r.workers.Context(), &f.batch, id); err != nil || r.fetcher.store.Has(id) {
			return err
		}
	}
	return r.fetcher.one(r.workers.Context(), id)
}

// requestFor returns the request that brings id, or nil if it is not in the plan.
func (r *Reader) requestFor(id objects.ID) *request {
	if _, err := r.fetcher.store.Get(id); !isMissing(err) { // one that is damaged has its own error
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	at, ok := r.where[id]
	if !ok {
		r.noteMissing(r.plan[r.noted:])
		at, ok = r.where[id]
		if !ok && r.noted > 0 { // its list came, or it was evicted, since
			r.noteMissing(r.plan)
			at, ok = r.where[id]
		}
		r.noted = len(r.plan)
	}
	if r.workers.Context().Err() != nil || at < 0 {
		return nil
	}
	if !ok {
		r.where[id] = -1
		return nil
	}
	f := r.requestAt(at)
	if f.to < r.length {
		r.requestAt(f.to)
	}
	return f
}

// noteMissing notes where the blocks are that the home lacks, as far as its lists tell.
func (r *Reader) noteMissing(parts []part) {
	vault, seen := r.fetcher.local(), map[objects.ID]bool{}
	var visit func([]part)
	visit = func(parts []part) {
		for _, p := range parts {
			if seen[p.Block] {
				continue
			}
			seen[p.Block] = p.whole()
			if _, known := r.where[p.Block]; !known && r.fetcher.store.Priority(p.Block) == objects.Absent {
				r.where[p.Block] = p.start()
			}
			below, _ := p.below(vault) // a list that is lacking has just been noted
			visit(below)
		}
	}
	visit(parts)
}

func (r *Reader) requestAt(at int64) *request {
	size := min(max(4*r.window, minWindow), r.fetcher.window())
	f := &request{batch{done: make(chan struct{})}, at, at + size}
	for _, other := range r.requests {
		if other.from <= at && at < other.to {
			return other
		}
		if other.from > at {
			f.to = min(f.to, other.from)
		}
	}
	first, _ := slices.BinarySearchFunc(r.plan, at, func(p part, at int64) int {
		if p.to <= at {
			return -1
		}
		return 1
	})
	last := first
	for last < len(r.plan) && r.plan[last].from < f.to {
		last++
	}
	parts := r.plan[first:last]
	r.requests = append(r.requests, f)
	r.window = size
	r.workers.Go(func(ctx context.Context) {
		get := r.fetcher.Patient()
		f.err = r.fetcher.descend(ctx, parts, func(ctx context.Context, ids []objects.ID) error {
			err := get(ctx, ids)
			if err != nil {
				f.refused.CompareAndSwap(nil, &refusal{ids, err})
			}
			return err
		}, func(p part) bool { return r.note(f, p) })
		r.mu.Lock()
		defer r.mu.Unlock()
		r.requests = slices.DeleteFunc(r.requests, func(other *request) bool { return other == f })
		close(f.done)
	})
	return f
}

// note remembers where p is, and reports whether it falls to f.
func (r *Reader) note(f *request, p part) bool {
	if p.end() <= f.from || p.Level == 0 && p.start() < f.from {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.where[p.Block] = p.start()
	return p.start() < f.to
}

func isMissing(err error) bool {
	_, ok := errors.AsType[*objects.MissingError](err)
	return ok
}
