package fetch

import (
	"context"
	"slices"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// maxAsked bounds the blocks of one census.
const maxAsked = 1 << 14

// Whereabouts says whether all of some content can be had. A greater one is worse.
type Whereabouts int

// The whereabouts.
const (
	Here      Whereabouts = iota // the home has it all
	Elsewhere                    // a machine that answers has each block that the home lacks
	Unknown                      // none that answers has some block, but others are away
	Lost                         // all machines answer, and none has some block
)

// Search adjusts [Fetcher.Locate].
type Search struct {
	// Keep has the holders keep the blocks for a record that is about to be written.
	Keep bool
	// Durable leaves cached copies out, the home's too.
	Durable bool
	// Without leaves the machines of these members out.
	Without []refs.Key
}

// Lists fetches the lists of contents, and none of their chunks. That some cannot be had
// is no error.
func (f *Fetcher) Lists(ctx context.Context, contents []objects.Content) error {
	get, seen := f.Patient(), blocks.Set{}
	for level := contents; len(level) > 0; {
		var below []objects.Content
		lists := slices.DeleteFunc(slices.Clone(level), func(c objects.Content) bool {
			skip := c.Level == 0 || seen[c.Block]
			seen[c.Block] = true
			return skip
		})
		for batch := range slices.Chunk(lists, maxBatch) {
			if err := get(ctx, idsOf(wholes(batch))); err != nil && !fault.IsUnreachable(err) {
				return err
			}
			for _, list := range batch {
				if list.Level > 1 {
					pieces, _ := f.local().List(list) // under a list that is lacking, nothing is known
					below = append(below, pieces...)
				}
			}
		}
		level = below
	}
	return ctx.Err()
}

// Locate returns the whereabouts of each content. It fetches lists, and no chunk.
func (f *Fetcher) Locate(ctx context.Context, contents []objects.Content, how Search) ([]Whereabouts, error) {
	if err := f.Lists(ctx, contents); err != nil {
		return nil, err
	}
	found := make([]Whereabouts, len(contents))
	q := &search{Fetcher: f, Search: how, needs: map[objects.ID][]*Whereabouts{}}
	for i, c := range contents {
		q.visit(c, &found[i], blocks.Set{})
		if len(q.needs) >= maxAsked {
			q.ask(ctx)
		}
	}
	q.ask(ctx)
	return found, ctx.Err()
}

// search is one run of [Fetcher.Locate].
type search struct {
	*Fetcher
	Search
	// needs holds the blocks to ask about, and the outcomes that depend on each.
	needs map[objects.ID][]*Whereabouts
}

func (q *search) visit(c objects.Content, outcome *Whereabouts, seen blocks.Set) {
	if c.Block.IsZero() || seen[c.Block] {
		return
	}
	seen[c.Block] = true
	if !q.counts(q.store.Priority(c.Block)) {
		q.needs[c.Block] = append(q.needs[c.Block], outcome)
	}
	pieces, err := q.local().List(c)
	if err != nil { // nobody gave the list, so its pieces cannot be asked about
		q.needs[objects.ID{}] = append(q.needs[objects.ID{}], outcome)
	}
	for _, piece := range pieces {
		q.visit(piece, outcome, seen)
	}
}

func (q *search) counts(p objects.Priority) bool {
	return p > objects.Cache || p == objects.Cache && !q.Durable
}

func (q *search) ask(ctx context.Context) {
	if len(q.needs) == 0 {
		return
	}
	var ids []objects.ID
	for id := range q.needs {
		if !id.IsZero() {
			ids = append(ids, id)
		}
	}
	limited, cancel := context.WithTimeout(ctx, q.service.Timeout(q.timeout))
	defer cancel()
	census := q.service.Holders.Others(limited, q.tree.Lineage(), ids, holders.Asking{Keep: q.Keep, Without: q.Without})
	for id, outcomes := range q.needs {
		where := Lost
		if q.counts(census.Firmest(id)) {
			where = Elsewhere
		} else if !census.Complete() {
			where = Unknown
		}
		for _, outcome := range outcomes {
			*outcome = max(*outcome, where)
		}
	}
	clear(q.needs)
}
