package gc

import (
	"errors"
	"slices"
	"strconv"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/objects"
)

// refLists and a number name the lists whose pieces a collection is freeing.
const refLists = "pruning/"

const refBatch = 4096

type sweeper struct {
	*Collector
	marker *marker
	opts   Options
	held   time.Duration
	lists  []objects.ID
}

// prepare notes the versions that go, on disk before any of them does.
func (s *sweeper) prepare(old []version) (versions int, err error) {
	var marks []objects.Ref
	for _, v := range old {
		if id := v.content.Block; id.IsZero() || s.marker.has(id) {
			continue
		}
		if s.store.Priority(v.content.Block) != objects.Absent {
			versions++
		}
		if !s.Pruned(v.Record, v.content) {
			marks = append(marks, objects.Ref{Name: prunedRef(v.content.Block, v.Record[:]), Value: []byte{1}})
		}
	}
	if s.opts.DryRun {
		return versions, nil
	}
	for batch := range slices.Chunk(marks, refBatch) {
		if err := s.store.SetRefs(batch...); err != nil {
			return 0, err
		}
	}
	return versions, nil
}

// keep reads each block that no view needs, to tell its kind.
func (s *sweeper) keep(id objects.ID) bool {
	if s.marker.has(id) || s.opts.Holds(id) {
		return true
	}
	b, err := s.store.Get(id)
	switch {
	case err != nil:
		return !objects.IsLost(err)
	case b.Kind() == objects.KindHistoric: // a few bytes, and scripts may have its key
		return true
	case b.Kind() == objects.KindList:
		s.lists = append(s.lists, id)
	}
	return false
}

func (s *sweeper) sweep(mark *objects.Mark) (objects.Swept, error) {
	doomed := map[short]bool{}
	for id, err := range s.store.IDs() {
		err = errors.Join(err, s.marker.ctx.Err())
		if err != nil {
			return objects.Swept{}, err
		}
		if !s.keep(id) {
			doomed[shorten(id)] = true
		}
	}
	keep := func(id objects.ID) bool { return !doomed[shorten(id)] || s.opts.Holds(id) }
	opts := objects.SweepOptions{DryRun: s.opts.DryRun, Grace: max(s.opts.Grace, s.held)}
	if opts.DryRun {
		return mark.Sweep(s.marker.ctx, keep, opts)
	}
	s.noteFreed(doomed)
	n := 0
	for batch := range slices.Chunk(s.lists, refBatch) {
		if err := s.store.SetRefs(objects.Ref{Name: refLists + strconv.Itoa(n), Value: codec.Encode(batch)}); err != nil {
			return objects.Swept{}, err
		}
		n++
	}
	if err := s.store.Sync(); err != nil {
		return objects.Swept{}, err
	}
	swept, err := mark.Sweep(s.marker.ctx, keep, opts)
	return swept, errors.Join(err, s.mend())
}

// mend drops the lists that have outlived some of their pieces, through a crash or
// a late reuse. A transfer takes a stored list to mean that its pieces are there.
func (c *Collector) mend() error {
	stored, err := c.store.Refs(refLists)
	if len(stored) == 0 {
		return err
	}
	var broken []objects.ID
	for i, ref := range stored {
		lists, err := codec.Decode[[]objects.ID](ref.Value)
		if err != nil {
			return err
		}
		for _, id := range lists {
			if c.store.Priority(id) != objects.Absent && !c.whole(id) {
				broken = append(broken, id)
			}
		}
		stored[i].Value = nil
	}
	if len(broken) > 0 {
		if err := c.store.Drop(broken); err != nil {
			return err
		}
	}
	return c.store.SetRefs(stored...)
}

// whole reports whether the store has id and all below it.
func (c *Collector) whole(id objects.ID) bool {
	seen := map[objects.ID]bool{id: true}
	for pending := []objects.ID{id}; len(pending) > 0; pending = pending[1:] {
		b, err := c.store.Get(pending[0])
		if err != nil {
			return false
		}
		for _, l := range b.Links() {
			if !seen[l.ID] {
				seen[l.ID] = true
				pending = append(pending, l.ID)
			}
		}
	}
	return true
}
