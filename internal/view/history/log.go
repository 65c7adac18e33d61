package history

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Record is one change to a view, as people read it.
type Record struct {
	refs.Tip
	Time    time.Time
	Message string
	Changes []Change
}

// Filter picks records. The zero Filter picks all.
type Filter struct {
	// Path keeps the changes at or under it, whatever name they had then.
	Path    tree.Path
	Authors []refs.Key
	// Since is the state up to which records are left out.
	Since refs.Vector
	// Gone, if set, tells which contents have been pruned.
	Gone func(objects.Content) bool
}

// Log yields the records of s, newest first, and never one before another that had
// seen it. It reads no further than its caller does.
func Log(ctx context.Context, s *tree.State, filter Filter) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		r := newReader(s.Folded())
		r.gone = filter.Gone
		follow, err := newFollower(s, filter.Path)
		if err != nil {
			yield(Record{}, err)
			return
		}
		for a, err := range newestFirst(ctx, s.Folded(), filter.Since) {
			if err != nil {
				yield(Record{}, err)
				return
			}
			// Others' records still say where a file came from.
			wanted := len(filter.Authors) == 0 || slices.Contains(filter.Authors, a.Log.Member)
			if !wanted && follow == nil {
				continue
			}
			rec, err := r.read(a, follow)
			matches := wanted && (follow == nil || len(rec.Changes) > 0)
			if err == nil && !matches {
				continue
			}
			if !yield(rec, err) || err != nil {
				return
			}
		}
	}
}

// head is the newest record of a branch that is still to be yielded.
type head struct {
	fold.Applied
	seen refs.Vector // nil until it is needed
}

// newestFirst merges the logs by time, as far as causality allows.
func newestFirst(ctx context.Context, s *fold.State, since refs.Vector) iter.Seq2[fold.Applied, error] {
	return func(yield func(fold.Applied, error) bool) {
		var heads []*head
		add := func(tip refs.Tip) error {
			if old, err := s.Covers(since, tip); old || err != nil || slices.ContainsFunc(heads, func(h *head) bool { return h.Tip == tip }) {
				return cmp.Or(err, ctx.Err())
			}
			a, err := s.Applied(tip)
			if a != nil {
				heads = append(heads, &head{Applied: *a})
			}
			return cmp.Or(err, ctx.Err())
		}
		var err error
		for _, tip := range s.Tips() {
			err = cmp.Or(err, add(tip))
		}
		for err == nil && len(heads) > 0 {
			var h *head
			h, err = latest(s, heads)
			if err != nil {
				break
			}
			if !h.Skipped && !yield(h.Applied, nil) {
				return
			}
			heads = slices.DeleteFunc(heads, func(other *head) bool { return other == h })
			var prev refs.Tip
			prev, err = h.Prev(s.Source.Vault().Block)
			if err == nil && prev.Seq > 0 {
				err = add(prev)
			}
		}
		if err != nil {
			yield(fold.Applied{}, err)
		}
	}
}

// latest returns the head with the latest time or, if another had seen that, the other.
func latest(s *fold.State, heads []*head) (best *head, err error) {
	best = slices.MaxFunc(heads, func(a, b *head) int { return cmp.Or(cmp.Compare(a.Time, b.Time), a.Compare(&b.Origin)) })
	for i := 0; i < len(heads); i++ {
		h := heads[i]
		if h.Depth <= best.Depth {
			continue
		}
		if h.seen == nil {
			h.seen, err = s.Before(h.Tip)
			if err != nil {
				return nil, err
			}
		}
		if saw, err := s.Covers(h.seen, best.Tip); err != nil {
			return nil, err
		} else if saw {
			best = h
			i = -1 // start again, as another may have seen this one
		}
	}
	return best, nil
}

// Parents returns the newest records that one had seen, its own log's first. If
// among is not nil it picks from those, which must be sorted.
func Parents(s *tree.State, tip refs.Tip, among refs.Vector) (parents []refs.Tip, err error) {
	f := s.Folded()
	seen, err := f.Before(tip)
	if err != nil {
		return nil, err
	}
	var candidates []fold.Applied
	for _, t := range seen {
		a, err := nearest(f, t, among)
		if err != nil {
			return nil, err
		}
		if a != nil {
			candidates = append(candidates, *a)
		}
	}
	slices.SortFunc(candidates, func(a, b fold.Applied) int { return b.Compare(&a.Origin) })
	var covered refs.Vector
	for i, c := range candidates {
		if old, err := f.Covers(covered, c.Tip); err != nil {
			return nil, err
		} else if old {
			continue
		}
		parents = append(parents, c.Tip)
		if c.Log == tip.Log {
			parents[0], parents[len(parents)-1] = c.Tip, parents[0]
		}
		if i < len(candidates)-1 {
			before, err := f.Before(c.Tip)
			if err != nil {
				return nil, err
			}
			covered = refs.Sorted(slices.Concat(covered, before, refs.Vector{c.Tip}))
		}
	}
	return parents, nil
}

// nearest returns the last valid record up to tip in its log, of among if that is set.
func nearest(s *fold.State, tip refs.Tip, among refs.Vector) (a *fold.Applied, err error) {
	if among == nil {
		for a, err = s.Applied(tip); a != nil && a.Skipped; a, err = s.Applied(tip) {
			tip, err = tip.Prev(s.Source.Vault().Block)
			if err != nil {
				return nil, err
			}
		}
		return a, err
	}
	i, found := slices.BinarySearchFunc(among, tip, refs.Tip.Compare)
	if found {
		i++
	}
	for ; i > 0 && among[i-1].Log == tip.Log; i-- {
		if ok, err := s.Covers(refs.Vector{tip}, among[i-1]); err != nil {
			return nil, err
		} else if ok {
			return s.Applied(among[i-1])
		}
	}
	return nil, nil
}
