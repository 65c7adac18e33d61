package objects

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
)

// Mark watches a store while its caller works out what to keep. A block that is
// written or reused after the mark began outlives its sweep.
type Mark struct {
	store *Store
	began time.Time

	mu     sync.Mutex // taken after the store's
	spared map[ID]struct{}
}

// BeginMark starts a collection. The caller must call [Mark.Sweep] or [Mark.End].
func (s *Store) BeginMark() *Mark {
	m := &Mark{store: s, began: time.Now(), spared: map[ID]struct{}{}}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.marks = append(s.marks, m)
	return m
}

// End gives up the mark. It does nothing after a sweep.
func (m *Mark) End() {
	m.store.mu.Lock()
	defer m.store.mu.Unlock()
	m.store.marks = slices.DeleteFunc(m.store.marks, func(other *Mark) bool { return other == m })
}

func (m *Mark) spares(id ID) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	_, ok := m.spared[id]
	return ok
}

// spare must come before the look that finds id present: then either the sweep
// sees it, or the look finds the block gone. It reports whether a mark is open.
func (s *Store) spare(id ID) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, m := range s.marks {
		m.mu.Lock()
		m.spared[id] = struct{}{}
		m.mu.Unlock()
	}
	return len(s.marks) > 0
}

// spareContent spares all the blocks of c that the store has.
func (s *Store) spareContent(c Content) {
	seen := map[ID]bool{{}: true}
	var walk func(ID, uint8)
	walk = func(id ID, level uint8) {
		if seen[id] || !s.spare(id) || level == 0 {
			return
		}
		seen[id] = true
		if b, err := s.Get(id); err == nil {
			for _, l := range b.Links() {
				walk(l.ID, level-1)
			}
		}
	}
	walk(c.Block, c.Level)
}

// SweepOptions adjust [Mark.Sweep].
type SweepOptions struct {
	// DryRun counts, and changes nothing.
	DryRun bool
	// Grace also keeps what was written or reused this long before the mark
	// began, for the sake of work that has not committed yet. Times are known by
	// the MiB, and from before Open by the segment, so neighbours may stay too.
	Grace time.Duration
}

// Swept says what a sweep freed.
type Swept struct {
	Blocks int
	Bytes  int64 // of those blocks and their frames
	// Damaged counts segments that were left alone until [Store.Repair].
	Damaged int
}

// Sweep frees each block, of any priority, that keep turns down, and ends the
// mark. It rewrites the segments that hold them one by one, beside other reads
// and writes. A crash, an error or the end of ctx loses nothing that was to stay.
func (m *Mark) Sweep(ctx context.Context, keep func(ID) bool, opts SweepOptions) (Swept, error) {
	s := m.store
	defer m.End()
	s.tidying.Lock()
	defer s.tidying.Unlock()
	s.mu.RLock()
	open := slices.Contains(s.marks, m)
	s.mu.RUnlock()
	if !open {
		return Swept{}, errors.New("sweep: the mark has ended")
	}
	w := newSweep(m)
	var planned Swept
	var dangling []entry
	for e, err := range s.entries() {
		if err := cmp.Or(err, context.Cause(ctx)); err != nil {
			return Swept{}, err
		}
		at, err := s.resolve(e.id, e.location)
		switch size := frameHeader + int64(e.length); {
		case isMissing(err) && !e.transparent(): // a crash kept the last sweep from removing it
			dangling = append(dangling, e)
		case err != nil:
		case m.spares(e.id) || opts.Grace > 0 && at.usedSince(m.began.Add(-opts.Grace)) || keep(e.id):
			w.live[at.seg] += size
		default:
			w.doomed[e.id], w.victims[at.seg] = true, true
			planned.Blocks++
			planned.Bytes += size
		}
	}
	if opts.DryRun {
		return planned, nil
	}
	for _, e := range dangling {
		if _, err := s.forget(e.id, func(loc location) bool { return loc == e.location }); err != nil {
			return Swept{}, err
		}
	}
	err := w.run(ctx)
	return w.done, cmp.Or(err, s.dropHints(ctx))
}

// dropHints removes the sums that suggest a block which the store lacks.
func (s *Store) dropHints(ctx context.Context) error {
	for p, err := range kv.Prefix(s.index, keyChunk) {
		if err := cmp.Or(err, context.Cause(ctx)); err != nil {
			return err
		}
		if v, err := s.index.Get(keyBlock + string(p.Value)); err == nil && v == nil {
			s.index.Apply(kv.Pair{Key: p.Key})
		}
	}
	return nil
}

// Drop frees these blocks, except any that is written or reused meanwhile. It
// rewrites every segment that holds one, so drop many at a time.
func (s *Store) Drop(ids []ID) error { return s.BeginMark().Lower(ids, Absent) }

// Demote turns ordinary blocks into [Cache], at the cost of a [Store.Drop].
func (s *Store) Demote(ids []ID) error { return s.BeginMark().Lower(ids, Cache) }

// Lower is [Store.Drop] if to is [Absent], and [Store.Demote] if it is [Cache]. It
// spares what was written or reused since the mark began, and ends the mark.
func (m *Mark) Lower(ids []ID, to Priority) error {
	defer m.End()
	if to > Cache {
		return fault.Usage.Errorf("blocks cannot be lowered to %v", to)
	}
	s, demote := m.store, to == Cache
	w := newSweep(m)
	s.tidying.Lock()
	defer s.tidying.Unlock()
	w.demote = demote
	for _, id := range ids {
		at, err := s.locate(id)
		if err != nil && !IsLost(err) {
			return err
		}
		if err == nil && (!demote || !at.transparent()) {
			w.doomed[id], w.victims[at.seg] = true, true
		}
	}
	if err := w.run(context.Background()); err != nil {
		return err
	}
	for _, id := range ids {
		if at, err := s.locate(id); err == nil && w.doomed[id] && w.damaged[at.seg] {
			return damagedSegment(at.seg)
		}
	}
	return nil
}
