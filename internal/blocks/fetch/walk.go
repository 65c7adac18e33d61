package fetch

import (
	"context"
	"slices"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

// maxBatch bounds the blocks that are asked for at once.
const maxBatch = 8192

// gather has take deal with every block of parts, in batches of bounded size, each
// list before its pieces. It goes on past what is unreachable.
func (f *Fetcher) gather(ctx context.Context, parts []part, take func([]part) error) (unreachable error) {
	vault, seen := f.local(), blocks.Set{}
	for pending := [][]part{parts}; len(pending) > 0; {
		var batch, below []part
		last := len(pending) - 1
		batch, pending[last] = nextBatch(pending[last], seen)
		if len(pending[last]) == 0 {
			pending = pending[:last]
		}
		err := take(batch)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil && !fault.IsUnreachable(err) {
			return err
		}
		if unreachable == nil {
			unreachable = err
		}
		for _, p := range batch {
			pieces, listErr := p.below(vault)
			below = append(below, pieces...)
			if listErr != nil && err == nil {
				return listErr
			}
		}
		if len(below) > 0 {
			pending = append(pending, below)
		}
	}
	return unreachable
}

// nextBatch takes about a window of parts that are not in seen.
func nextBatch(parts []part, seen blocks.Set) (batch, rest []part) {
	var size int64
	for len(parts) > 0 && len(batch) < maxBatch && size < MaxWindow {
		p := parts[0]
		parts = parts[1:]
		if p.empty() || seen[p.Block] {
			continue
		}
		// A list that is wanted only in part may be needed again for another range.
		seen[p.Block] = p.whole()
		batch = append(batch, p)
		size += minWeight
		if p.Level == 0 {
			size += p.Size
		} else {
			size += MaxWindow / 512 // its pieces wait in memory
		}
	}
	return batch, parts
}

// Getter gets as many of some blocks as it can, and fails unless that is all.
type Getter func(context.Context, []objects.ID) error

// Patient returns a way to get blocks that waits for silent peers only until they
// first fail it.
func (f *Fetcher) Patient() Getter {
	get := f.Blocks
	return func(ctx context.Context, ids []objects.ID) error {
		err := get(ctx, ids)
		if fault.IsUnreachable(err) {
			get = f.held
		}
		return err
	}
}

// getAll fetches all of parts with get.
func (f *Fetcher) getAll(ctx context.Context, parts []part, get Getter) error {
	return f.gather(ctx, parts, func(batch []part) error { return get(ctx, idsOf(batch)) })
}

// Range is some bytes of a content.
type Range struct {
	objects.Content
	Offset, Length int64
}

// Whole returns the ranges that cover contents.
func Whole(contents ...objects.Content) []Range {
	ranges := make([]Range, len(contents))
	for i, c := range contents {
		ranges[i] = Range{Content: c, Length: c.Size}
	}
	return ranges
}

func partsOf(ranges []Range) []part {
	parts := make([]part, len(ranges))
	for i, r := range ranges {
		parts[i] = partOf(r.Content, r.Offset, r.Length)
	}
	return slices.DeleteFunc(parts, part.empty)
}

// Ranges fetches all that it can of ranges, and fails if that is not all.
func (f *Fetcher) Ranges(ctx context.Context, ranges []Range) error {
	return f.getAll(ctx, partsOf(ranges), f.Patient())
}

// HeldRanges is [Fetcher.Ranges] for when a peer has failed already. It asks only for
// what a machine that answers says it has.
func (f *Fetcher) HeldRanges(ctx context.Context, ranges []Range) error {
	return f.getAll(ctx, partsOf(ranges), f.held)
}

// Batches has take deal with every block of contents, in batches of bounded size, each
// list before its pieces. Bytes is how much file data a batch holds. It goes on past what
// is unreachable.
func (f *Fetcher) Batches(ctx context.Context, contents []objects.Content, take func(ids []objects.ID, bytes int64) error) error {
	return f.gather(ctx, wholes(contents), func(batch []part) error {
		var bytes int64
		for _, p := range batch {
			if p.Level == 0 {
				bytes += p.Size
			}
		}
		return take(idsOf(batch), bytes)
	})
}

func idsOf(parts []part) []objects.ID {
	ids := make([]objects.ID, len(parts))
	for i, p := range parts {
		ids[i] = p.Block
	}
	return ids
}

func wholes(contents []objects.Content) []part { return partsOf(Whole(contents...)) }
