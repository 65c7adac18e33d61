package gc

import (
	"context"
	"errors"

	"example.org/ivy/objects"
)

// short is enough of an ID to keep a large set small. A clash would only keep more.
type short [16]byte

func shorten(id objects.ID) short { return short(id[:]) }

// anyLevel is for a block whose level is not known, so that each block below is read.
const anyLevel = 255

// marker gathers a set of blocks.
type marker struct {
	ctx   context.Context
	store *objects.Store
	// marked holds how many levels below each block are in the set. A member can lie
	// about a level, so having met a block says nothing of its pieces.
	marked map[short]uint8
	// added, if set, is told of each block of a content that is new to the set.
	added func(objects.ID)
}

func (c *Collector) newMarker(ctx context.Context) *marker {
	return &marker{ctx: ctx, store: c.store, marked: map[short]uint8{}}
}

func (m *marker) has(id objects.ID) bool {
	_, ok := m.marked[shorten(id)]
	return ok
}

func (m *marker) add(id objects.ID) {
	if !m.has(id) {
		m.marked[shorten(id)] = 0
	}
}

// content adds the blocks of c, and reports whether the home has all its lists. If not,
// some of its blocks may be here and are not in the set.
func (m *marker) content(c objects.Content) (listed bool, err error) {
	return m.tree(c.Block, min(c.Level, anyLevel-1))
}

// everything adds id and all that it reaches, as far as the home has that.
func (m *marker) everything(id objects.ID) error {
	_, err := m.tree(id, anyLevel)
	return err
}

func (m *marker) tree(top objects.ID, level uint8) (listed bool, err error) {
	type step struct {
		id    objects.ID
		level uint8
	}
	var opened []short
	listed = true
	for pending := []step{{top, level}}; len(pending) > 0; {
		s := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		if done, ok := m.marked[shorten(s.id)]; s.id.IsZero() || ok && done >= s.level {
			continue
		}
		if m.added != nil && !m.has(s.id) {
			m.added(s.id)
		}
		m.marked[shorten(s.id)] = s.level
		if s.level == 0 {
			continue
		}
		b, err := m.store.Get(s.id)
		_, missing := errors.AsType[*objects.MissingError](err)
		if missing {
			listed = false
		} else if err := errors.Join(err, m.ctx.Err()); err != nil {
			return false, err
		}
		if s.level != anyLevel {
			opened = append(opened, shorten(s.id))
			s.level--
		} else if missing {
			m.marked[shorten(s.id)] = 0
		}
		for _, l := range b.Links() {
			pending = append(pending, step{l.ID, s.level})
		}
	}
	if !listed { // the next content that shares these lists must find the gap too
		for _, list := range opened {
			m.marked[list] = 0
		}
	}
	return listed, nil
}
