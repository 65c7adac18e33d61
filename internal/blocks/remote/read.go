package remote

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/objects"
	"golang.org/x/sync/errgroup"
)

const (
	// A reader who waits gives up on a source that brings nothing, so their ranges are short.
	shortSpan = 1 << 20
	longSpan  = 4 << 20
	// maxGap is how many unwanted bytes cost less than another request.
	maxGap = 256 << 10
	// readTries bounds the rounds of a read, each of which tries other copies.
	readTries = 8
)

// span is the blocks of one request, in the order of their bytes.
type span []place

// spansOf groups places into ranges of about limit bytes at most.
func spansOf(places []place, limit int64) (spans []span) {
	slices.SortFunc(places, func(a, b place) int {
		return cmp.Or(cmp.Compare(a.file().name, b.file().name), cmp.Compare(a.offset, b.offset))
	})
	start := 0
	for i, p := range places {
		first := places[start]
		joins := p.file() == first.file() && p.end()-int64(first.offset) <= limit && (i == 0 || int64(p.offset)-places[i-1].end() <= maxGap)
		if i > start && !joins {
			spans = append(spans, places[start:i])
			start = i
		}
	}
	if len(places) > 0 {
		spans = append(spans, places[start:])
	}
	return spans
}

// readPlaces passes each sound block to visit, which may run on several goroutines at once.
// It notes the damaged ones, and returns those whose pack is missing or cut short.
func (r *Remote) readPlaces(ctx context.Context, places []place, limit int64, visit func(objects.Block) error) (missed []place, err error) {
	var mu sync.Mutex
	reading, ctx := errgroup.WithContext(ctx)
	reading.SetLimit(parallel)
	for _, s := range spansOf(places, limit) {
		reading.Go(func() error {
			err := r.readSpan(ctx, s, visit)
			if !isLost(err) {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			missed = append(missed, s...)
			return nil
		})
	}
	err = reading.Wait()
	return missed, err
}

func (r *Remote) readSpan(ctx context.Context, s span, visit func(objects.Block) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	start := int64(s[0].offset)
	data, err := r.storage().Read(ctx, s[0].file().name, start, s[len(s)-1].end()-start)
	if err != nil {
		return err
	}
	for _, p := range s {
		from, to := int64(p.offset)-start, p.end()-start
		b, err := objects.ParseBlock(data[from:to:to])
		right := err == nil && b.ID() == p.ID && b.Kind() == p.Kind
		r.damage.noteRead(p, right)
		if !right {
			continue
		}
		if err := visit(b); err != nil {
			return err
		}
	}
	return nil
}

// read passes to visit each of ids that the remote has a sound copy of, and returns the
// others. Visit may run on several goroutines at once.
func (r *Remote) read(ctx context.Context, ids []objects.ID, limit int64, visit func(objects.Block) error) (left []objects.ID, err error) {
	var mu sync.Mutex
	wanted := blocks.SetOf(ids)
	take := func(b objects.Block) error {
		mu.Lock()
		delete(wanted, b.ID())
		mu.Unlock()
		return visit(b)
	}
	failed := map[spot]bool{}
	for try := 0; try < readTries && len(wanted) > 0; try++ {
		places := r.choose(wanted, failed)
		if len(places) == 0 {
			break
		}
		missed, err := r.readPlaces(ctx, places, limit, take)
		if err == nil && len(missed) > 0 {
			err = r.explainMisses(ctx, missed)
		}
		if err != nil {
			return nil, err
		}
		// The rest of a span may be sound where its pack is only cut short.
		spared := map[*entry]bool{}
		for _, p := range missed {
			spared[p.entry] = try == 0 && r.damage.sound(p)
		}
		for _, p := range places {
			if wanted[p.ID] && !spared[p.entry] {
				failed[spot{p.file().name, p.offset}] = true
			}
		}
	}
	return slices.DeleteFunc(slices.Clone(ids), func(id objects.ID) bool { return !wanted[id] }), nil
}

// choose picks a copy of each block that has not failed in this read. One that is known to be
// damaged comes last, since someone may have put its file back.
func (r *Remote) choose(wanted blocks.Set, failed map[spot]bool) (places []place) {
	c := r.catalog()
	untried := func(p place) bool { return len(failed) == 0 || !failed[spot{p.file().name, p.offset}] }
	for id := range wanted {
		p, found := c.find(id, func(p place) bool { return r.damage.sound(p) && untried(p) })
		if !found {
			p, found = c.find(id, untried)
		}
		if found {
			places = append(places, p)
		}
	}
	return places
}

// explainMisses lists again, since most often a pack is gone because its machine has
// compacted it. If it is still named, it is damaged.
func (r *Remote) explainMisses(ctx context.Context, missed []place) error {
	if err := r.refresh(ctx, glance); err != nil {
		return err
	}
	named := sizes(r.catalog().runs)
	if slices.ContainsFunc(missed, func(p place) bool { return named[p.file().name] > 0 && r.damage.sound(p) }) {
		return r.audit(ctx)
	}
	return nil
}

// readAll is [Remote.read] for blocks that fit in memory.
func (r *Remote) readAll(ctx context.Context, ids []objects.ID) (map[objects.ID]objects.Block, error) {
	var mu sync.Mutex
	found := map[objects.ID]objects.Block{}
	_, err := r.read(ctx, ids, longSpan, func(b objects.Block) error {
		mu.Lock()
		defer mu.Unlock()
		found[b.ID()] = b
		return nil
	})
	return found, err
}

func discard(objects.Block) error { return nil }
