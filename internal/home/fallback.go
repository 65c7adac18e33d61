package home

import (
	"context"
	"iter"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// maxReplaced bounds the files, each of which replaced the last under one name,
// that are searched for a version. Each costs a fold of the past.
const maxReplaced = 32

// Fallback is a file whose newest version cannot be reached.
type Fallback struct {
	Newest tree.Entry
	// Stale is the newest version that can. It is zero if there is none.
	Stale tree.Entry
	Err   error
}

// FallBack fetches n bytes, from offset, of each file at or under roots. For those
// that it cannot have, it fetches the newest version that it can. The next write to such
// a file builds on that version.
func (v *View) FallBack(ctx context.Context, s *tree.State, roots []tree.Entry, offset, n int64, timeout time.Duration) (list []Fallback, err error) {
	f := v.Fetcher(timeout)
	rangesOf := func(e tree.Entry) []fetch.Range {
		if c, plain := fold.Plain(e); plain {
			return []fetch.Range{{Content: c, Offset: offset, Length: n}}
		}
		return fetch.Whole(fold.Sources(e)...)
	}
	var files []tree.Entry
	var ranges []fetch.Range
	for e, err := range blocks.Files(s, roots...) {
		if err != nil {
			return nil, err
		}
		files, ranges = append(files, e), append(ranges, rangesOf(e)...)
	}
	cause := f.Ranges(ctx, ranges)
	if !fault.IsUnreachable(cause) {
		return nil, cause
	}
	for _, e := range files {
		if err := f.HeldRanges(ctx, rangesOf(e)); err == nil {
			continue
		} else if !fault.IsUnreachable(err) {
			return nil, err
		}
		fallback := Fallback{Newest: e, Err: cause}
		for b, err := range versions(ctx, v, s, e) {
			if err == nil {
				err = f.HeldRanges(ctx, []fetch.Range{{Content: b.Content, Offset: offset, Length: n}})
			}
			if err == nil {
				fallback.Stale = fold.WithBody(e, b)
				break
			}
			if !fault.IsUnreachable(err) {
				return nil, err
			}
		}
		list = append(list, fallback)
	}
	return list, v.noteStale(list)
}

// versions yields those of e, newest first, and then those of the files that it
// replaced, as when an editor saves by renaming.
func versions(ctx context.Context, v *View, s *tree.State, e tree.Entry) iter.Seq2[fold.Body, error] {
	return func(yield func(fold.Body, error) bool) {
		tried, inos := map[objects.Content]bool{}, map[tree.Ino]bool{}
		each := func(e tree.Entry) bool {
			inos[e.Ino] = true
			var first *fold.Body // held back: a file is often made empty, and written next
			for b, err := range s.Folded().Ancestry(e) {
				if s.Folded().Source.Purged.Hides(b.Stamp) {
					continue
				}
				if first != nil && !yield(*first, nil) {
					return false
				}
				first = nil
				if err == nil && b.Content.Size == 0 {
					first = &b
				} else if (err != nil || !tried[b.Content]) && !yield(b, err) {
					return false
				}
				tried[b.Content] = true
			}
			return true
		}
		if !each(e) {
			return
		}
		for rec, err := range history.Log(ctx, s, history.Filter{Path: e.Path}) {
			var old tree.Entry
			if err == nil {
				old, err = replaced(ctx, v, s, rec, e.Path)
			}
			if err != nil {
				yield(fold.Body{}, err)
				return
			}
			if old.Type == tree.File && !inos[old.Ino] && (!each(old) || len(inos) > maxReplaced) {
				return
			}
		}
	}
}

// replaced returns what had the path before rec, if rec removed that or moved it away.
func replaced(ctx context.Context, v *View, s *tree.State, rec history.Record, path tree.Path) (e tree.Entry, err error) {
	for _, c := range rec.Changes {
		if c.From != path && (c.Path != path || c.Action == history.Modify || c.Action == history.Attrs) {
			continue
		}
		tips, err := s.Folded().Before(rec.Tip)
		if err != nil {
			return e, err
		}
		then, err := v.Tree.At(ctx, tips)
		if err == nil {
			e, err = then.Lookup(path)
		}
		if fault.IsAbsent(err) {
			err = nil
		}
		return e, err
	}
	return e, nil
}
