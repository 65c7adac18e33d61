package history

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/refs"
)

// branch is the records that lead to one end of a log, oldest first.
type branch struct {
	log     refs.Log
	records []indexed
}

// branches returns the records that lead to each end of each log in s.
func (h *History) branches(ctx context.Context, s *fold.State) (all []branch, err error) {
	logs, err := h.index(ctx, s)
	if err != nil {
		return nil, err
	}
	ends := s.Tips()
	for _, tip := range ends {
		b := branch{tip.Log, logs[tip.Log]}
		if len(ends.Of(tip.Log)) > 1 {
			b.records = nil
			for _, r := range slices.Backward(logs[tip.Log]) {
				if r.seq != tip.Seq || r.prefix != prefixOf(tip.Record) {
					continue
				}
				b.records = append(b.records, r)
				tip, err = tip.Prev(s.Source.Vault().Block)
				if err != nil {
					return nil, err
				}
			}
			slices.Reverse(b.records)
		}
		all = append(all, b)
	}
	return all, nil
}

func (b branch) tip(s *fold.State, i int) (refs.Tip, error) {
	numbered, err := s.Numbered(b.log, b.records[i].seq)
	for _, a := range numbered {
		if prefixOf(a.Record) == b.records[i].prefix {
			return a.Tip, nil
		}
	}
	return refs.Tip{}, cmp.Or(err, errors.New("a record has left the view; try again"))
}

// atTime returns what members had written by t. A record is no older than any that
// it had seen, which corrects a slow clock. One dated after now has no usable time,
// and counts only if a record that does count had seen it.
func (h *History) atTime(ctx context.Context, s *fold.State, t, now time.Time) (refs.Vector, error) {
	if !t.Before(now) {
		return s.Tips(), nil
	}
	branches, err := h.branches(ctx, s)
	if err != nil {
		return nil, err
	}
	after := func(r indexed, limit time.Time) bool { return time.Unix(0, r.time).After(limit) }
	var late, tips []refs.Tip // late has the first record of each branch that is after t
	for i, b := range branches {
		if n := slices.IndexFunc(b.records, func(r indexed) bool { return after(r, t) && !after(r, now) }); n >= 0 {
			tip, err := b.tip(s, n)
			if err != nil {
				return nil, err
			}
			late = append(late, tip)
			branches[i].records = b.records[:n]
		}
	}
	for _, b := range branches {
		n, err := b.sawNone(s, late)
		if err != nil {
			return nil, err
		}
		for n > 0 && after(b.records[n-1], now) {
			n--
		}
		if n == 0 {
			continue
		}
		tip, err := b.tip(s, n-1)
		if err != nil {
			return nil, err
		}
		tips = append(tips, tip)
	}
	return s.Closure(refs.Sorted(tips)...)
}

// sawNone counts the first records of b that had seen none of late.
func (b branch) sawNone(s *fold.State, late []refs.Tip) (int, error) {
	low, high := 0, len(b.records)
	for mid := high - 1; low < high; mid = (low + high) / 2 { // with good clocks the first try decides
		tip, err := b.tip(s, mid)
		if err != nil {
			return 0, err
		}
		seen, err := s.Before(tip)
		saw := false
		for i := 0; i < len(late) && !saw && err == nil; i++ {
			saw, err = s.Covers(seen, late[i])
		}
		if err != nil {
			return 0, err
		}
		if saw {
			high = mid
		} else {
			low = mid + 1
		}
	}
	return low, nil
}
