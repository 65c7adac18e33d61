package history

import (
	"context"
	"fmt"
	"iter"
	"maps"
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

	tree  *tree.Tree // nil unless it follows symlinks
	trail trail
}

// NewFeed follows the changes at or under path that come after a state.
func NewFeed(path tree.Path, after refs.Vector) *Feed {
	return &Feed{path: path, told: after, trail: trail{target: path}}
}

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
func (f *Feed) arrived(s *tree.State, under tree.Path, records []refs.Tip) (map[int][]conflict.Conflict, error) {
	list, err := conflict.List(s, under)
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
		if f.open == nil {
			f.retrace(ctx, s, f.told)
		}
		under := f.path
		if f.tree != nil {
			under = Target(s, f.path)
		}
		var due map[int][]conflict.Conflict
		if err == nil {
			due, err = f.arrived(s, under, tips)
		}
		if err != nil {
			yield(Event{}, err)
			return
		}
		r := newReader(s.Folded())
		for i, a := range records {
			rec, err := r.read(a, nil)
			before := f.trail
			if slices.ContainsFunc(rec.Changes, before.divertedBy) {
				f.retrace(ctx, s, advanced(f.told, tips[:i+1]))
			}
			rec.Changes = slices.DeleteFunc(rec.Changes, func(c Change) bool { return !before.concerns(c) && !f.trail.concerns(c) })
			if err == nil && len(rec.Changes)+len(due[i]) == 0 {
				continue
			}
			if !yield(Event{rec, due[i]}, err) || err != nil {
				return
			}
		}
		f.told = s.Tips()
		f.retrace(ctx, s, f.told)
	}
}

// advanced returns the state that records, oldest first, lead to from another.
func advanced(from refs.Vector, records []refs.Tip) refs.Vector {
	newest := map[refs.Log]refs.Tip{}
	for _, tip := range records {
		newest[tip.Log] = tip
	}
	return from.With(refs.Sorted(slices.Collect(maps.Values(newest))))
}

// concerns reports whether a change is at or under the trail's end, moves a directory
// above it, or touches a symlink on the way.
func (r trail) concerns(c Change) bool {
	for _, link := range r.links {
		if c.Path == link || c.From != "" && c.atOrAbove(link) {
			return true
		}
	}
	if c.Path != "" && r.target.Contains(c.Path) {
		return true
	}
	if c.From == "" {
		return false
	}
	movesAncestor := c.atOrAbove(r.target)
	return movesAncestor || r.target.Contains(c.From)
}
