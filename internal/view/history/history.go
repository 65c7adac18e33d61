// Package history reads the past of a view, and brings parts of it back.
//
// Order comes from what records had seen. Their times are their authors' word, and
// only choose among orders that agree with it. Nothing here takes a record away:
// undoing a change appends another.
package history

import (
	"context"
	"encoding/binary"
	"slices"
	"sync"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// History finds the states of one tree by name. It is safe for concurrent use.
type History struct {
	tree *tree.Tree

	mu   sync.Mutex // guards logs
	logs map[refs.Log]*logIndex
}

// New returns the history of t. It reads nothing until it is asked.
func New(t *tree.Tree) *History { return &History{tree: t, logs: map[refs.Log]*logIndex{}} }

// logIndex lets a search by time or by ID do without the records.
type logIndex struct {
	ends    refs.Vector
	records []indexed // by number; a log that has forked repeats some
}

type indexed struct {
	seq    uint64
	time   int64
	prefix uint64 // of the ID
}

func prefixOf(id objects.ID) uint64 { return binary.BigEndian.Uint64(id[:]) }

// index returns the records of each log in s. It reads those that are new to it.
func (h *History) index(ctx context.Context, s *fold.State) (map[refs.Log][]indexed, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	tips, all := s.Tips(), map[refs.Log][]indexed{}
	for _, tip := range tips {
		ends, x := tips.Of(tip.Log), h.logs[tip.Log]
		if x == nil || !slices.Equal(x.ends, ends) {
			next, from := &logIndex{ends: ends}, uint64(1)
			if x != nil && len(ends) == 1 && len(x.ends) == 1 {
				if a, err := s.Applied(x.ends[0]); err != nil {
					return nil, err
				} else if a != nil {
					next.records = x.records
					from = a.Seq + 1
				}
			}
			for a, err := range s.Records(tip.Log, from) {
				if err == nil {
					err = ctx.Err()
				}
				if err != nil {
					return nil, err
				}
				next.records = append(next.records, indexed{a.Seq, a.Time, prefixOf(a.Record)})
			}
			x = next
			h.logs[tip.Log] = next
		}
		all[tip.Log] = x.records
	}
	return all, nil
}

// Between returns the records of s that since does not cover, each after all that it
// had seen. It leaves out invalid ones.
func Between(ctx context.Context, s *tree.State, since refs.Vector) (list []fold.Applied, err error) {
	f, tips := s.Folded(), s.Tips()
	for i, tip := range tips {
		if i > 0 && tips[i-1].Log == tip.Log {
			continue
		}
		from := uint64(1)
		if known := since.Of(tip.Log); len(known) == 1 && len(tips.Of(tip.Log)) == 1 {
			from = known[0].Seq + 1
		}
		for a, err := range f.Records(tip.Log, from) {
			if err == nil {
				err = ctx.Err()
			}
			if err != nil {
				return nil, err
			}
			if old, err := f.Covers(since, a.Tip); err != nil {
				return nil, err
			} else if !old && !a.Skipped {
				list = append(list, a)
			}
		}
	}
	slices.SortFunc(list, func(a, b fold.Applied) int { return a.Compare(&b.Origin) })
	return list, nil
}
