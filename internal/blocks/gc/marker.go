package gc

import (
	"context"
	"errors"
	"math"

	"example.org/ivy/objects"
)

// short is enough of an ID to keep a large set small. A clash would only keep more.
type short [16]byte

func shorten(id objects.ID) short { return short(id[:]) }

// anyDepth is for content whose level is not known, so that each block is read.
const anyDepth = math.MaxUint8

// marker gathers a set of blocks.
type marker struct {
	ctx   context.Context
	store *objects.Store
	// kept holds how far below each block the set is complete. A member can lie
	// about a level, so having met a block says nothing of its pieces.
	kept map[short]uint8
	// fetch, if set, is asked for a list that a partial replica lacks. Its pieces
	// may be here all the same, as part of another version.
	fetch func(objects.ID) error
}

func (c *Collector) newMarker(ctx context.Context) *marker {
	return &marker{ctx: ctx, store: c.store, kept: map[short]uint8{}}
}

func (m *marker) has(id objects.ID) bool {
	_, ok := m.kept[shorten(id)]
	return ok
}

func (m *marker) add(id objects.ID) {
	if !m.has(id) {
		m.kept[shorten(id)] = 0
	}
}

func (m *marker) content(c objects.Content) error { return m.tree(c.Block, c.Level) }

// tree adds id and the blocks under it. It skips what a partial replica lacks.
func (m *marker) tree(id objects.ID, depth uint8) error {
	type step struct {
		id    objects.ID
		depth uint8
	}
	for pending := []step{{id, depth}}; len(pending) > 0; {
		s := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		if done, ok := m.kept[shorten(s.id)]; s.id.IsZero() || ok && done >= s.depth {
			continue
		}
		m.kept[shorten(s.id)] = s.depth
		if s.depth == 0 {
			continue
		}
		b, err := m.store.Get(s.id)
		if _, missing := errors.AsType[*objects.MissingError](err); missing {
			if m.fetch == nil || s.depth == anyDepth {
				continue
			}
			if err := m.fetch(s.id); err != nil {
				return err
			} else {
				b, err = m.store.Get(s.id)
				if err != nil {
					continue
				}
			}
		} else {
			err = errors.Join(err, m.ctx.Err())
			if err != nil {
				return err
			}
		}
		if s.depth != anyDepth {
			s.depth--
		}
		for _, l := range b.Links() {
			pending = append(pending, step{l.ID, s.depth})
		}
	}
	return nil
}
