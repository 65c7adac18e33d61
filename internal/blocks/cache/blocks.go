package cache

import (
	"context"
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// maxBatch bounds the blocks that are asked for at once.
const maxBatch = 8192

type idSet map[objects.ID]bool

// contentsOf returns all that it takes to read e, and each side of its conflict.
func contentsOf(e tree.Entry) (contents []objects.Content) {
	for _, b := range fold.Sides(e) {
		contents = append(contents, b.Content)
	}
	if _, plain := fold.Plain(e); !plain {
		contents = append(contents, fold.Sources(e)...)
	}
	return contents
}

// known adds to seen the blocks of contents, as far as the home's lists tell, and
// returns those that are new to it.
func known(vault *objects.Vault, seen idSet, contents ...objects.Content) (ids []objects.ID) {
	var visit func([]objects.Content)
	visit = func(contents []objects.Content) {
		for _, c := range contents {
			if !c.Block.IsZero() && !seen[c.Block] {
				seen[c.Block] = true
				ids = append(ids, c.Block)
				pieces, _ := vault.List(c) // under a list that is lacking, nothing is known
				visit(pieces)
			}
		}
	}
	visit(contents)
	return ids
}

// gather has take deal with every block of parts, in batches of bounded size, each
// list before its pieces. It goes on past what is unreachable.
func (f *Fetcher) gather(ctx context.Context, parts []part, take func([]part) error) (unreachable error) {
	vault, seen := f.local(), idSet{}
	for pending := [][]part{parts}; len(pending) > 0; {
		var batch, below []part
		rest := &pending[len(pending)-1]
		for size := int64(0); len(*rest) > 0 && len(batch) < maxBatch && size < maxWindow; *rest = (*rest)[1:] {
			if p := (*rest)[0]; !p.empty() && !seen[p.Block] {
				seen[p.Block] = p.whole()
				batch = append(batch, p)
				size += minWeight
				if p.Level == 0 {
					size += p.Size
				} else {
					size += maxWindow / 512 // its pieces wait in memory
				}
			}
		}
		if len(*rest) == 0 {
			pending = pending[:len(pending)-1]
		}
		err := take(batch)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil && !isUnreachable(err) {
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

// patient returns a way to get blocks that waits for silent peers only until they
// first fail it.
func (f *Fetcher) patient() func(context.Context, []objects.ID) error {
	get := f.blocks
	return func(ctx context.Context, ids []objects.ID) error {
		err := get(ctx, ids)
		if isUnreachable(err) {
			get = f.held
		}
		return err
	}
}

// cache fetches all of parts with get.
func (f *Fetcher) cache(ctx context.Context, parts []part, get func(context.Context, []objects.ID) error) error {
	return f.gather(ctx, parts, func(batch []part) error { return get(ctx, idsOf(batch)) })
}

func idsOf(parts []part) []objects.ID {
	ids := make([]objects.ID, len(parts))
	for i, p := range parts {
		ids[i] = p.Block
	}
	return ids
}

func wholes(contents []objects.Content) []part {
	parts := make([]part, len(contents))
	for i, c := range contents {
		parts[i] = partOf(c, 0, c.Size)
	}
	return slices.DeleteFunc(parts, part.empty)
}
