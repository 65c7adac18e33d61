package history

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"example.org/ivy/conflict"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Event is a record that has arrived, and the conflicts that came with it.
type Event struct {
	Record
	Conflicts []conflict.Conflict
}

// Feed tells of each record once, and after all that it had seen. A conflict comes
// with the last record of its sides. So a feed that starts after the last event of
// another misses nothing.
type Feed struct {
	path tree.Path
	told refs.Vector
	open map[string]bool // nil before the first state
}

// NewFeed follows the changes at or under path that come after a state.
func NewFeed(path tree.Path, after refs.Vector) *Feed { return &Feed{path: path, told: after} }

// identity returns a name for a conflict that stays the same through further edits and
// renames.
func identity(c conflict.Conflict) string {
	id := fmt.Sprint(c.Kind, c.Path.Name())
	for _, side := range c.Sides {
		id += fmt.Sprint(side.View.Tips)
	}
	return id
}

// arrived returns the conflicts of s that the feed has not told of, by the index of
// the record that completes each.
func (f *Feed) arrived(s *tree.State, records []refs.Tip) (map[int][]conflict.Conflict, error) {
	list, err := conflict.List(s, f.path)
	if err != nil {
		return nil, err
	}
	index := make(map[refs.Tip]int, len(records))
	for i, tip := range records {
		index[tip] = i
	}
	due, open := map[int][]conflict.Conflict{}, map[string]bool{}
	for _, c := range list {
		id, last := identity(c), -1
		for _, side := range c.Sides {
			for _, tip := range side.View.Tips {
				if i, ok := index[tip]; ok {
					last = max(last, i)
				}
			}
		}
		if last < 0 && f.open != nil { // older sides that some other change has brought together
			last = len(records) - 1
		}
		open[id] = true
		if !f.open[id] {
			due[last] = append(due[last], c)
		}
	}
	f.open = open
	return due, nil
}

// Advance yields what s has that earlier states had not. After an error, or if the
// caller stops early, the feed is spent.
func (f *Feed) Advance(ctx context.Context, s *tree.State) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		if f.open != nil && slices.Equal(f.told, s.Tips()) {
			return
		}
		records, err := Between(ctx, s, f.told)
		tips := make([]refs.Tip, len(records))
		for i, a := range records {
			tips[i] = a.Tip
		}
		var due map[int][]conflict.Conflict
		if err == nil {
			due, err = f.arrived(s, tips)
		}
		if err != nil {
			yield(Event{}, err)
			return
		}
		r := newReader(s.Folded())
		for i, a := range records {
			rec, err := r.read(a, nil)
			rec.Changes = slices.DeleteFunc(rec.Changes, func(c Change) bool { return !f.concerns(c) })
			if err == nil && len(rec.Changes)+len(due[i]) == 0 {
				continue
			}
			if !yield(Event{rec, due[i]}, err) || err != nil {
				return
			}
		}
		f.told = s.Tips()
	}
}

// concerns reports whether a change is at or under the feed's path, or moves a directory
// above it.
func (f *Feed) concerns(c Change) bool {
	if c.Path != "" && f.path.Contains(c.Path) {
		return true
	}
	if c.From == "" {
		return false
	}
	movesAncestor := c.From.Contains(f.path) || c.Path.Contains(f.path)
	return movesAncestor || f.path.Contains(c.From)
}
