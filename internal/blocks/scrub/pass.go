package scrub

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
)

const (
	// gentleRate is the bytes a second of a pass that is in no hurry.
	gentleRate = 32 << 20
	// saveEvery bounds the work that a crash makes a pass do again.
	saveEvery = time.Second
	// keyVouched is in an index that is older than any damage in the store.
	keyVouched = "~scrubbed"
)

func (s *Service) stores() map[storeDir]*objects.Store {
	stores := map[storeDir]*objects.Store{ownStore: s.Store}
	for dir, store := range s.Storage.OtherStores() {
		stores[storeDir(dir)] = store
	}
	return stores
}

// dueAt returns when the pass after one that began at some time is due. A time in the
// future means that the clock was wrong, and must not put off scrubbing.
func dueAt(began, now time.Time, every time.Duration) time.Time {
	if began.After(now) {
		return now
	}
	return began.Add(every)
}

// read takes a step if one is due, and returns the time of the next.
func (s *Service) read(ctx context.Context) time.Time {
	every, st, now := s.Every(), s.current(), time.Now()
	due := dueAt(cmp.Or(st.Began, s.Born), now, every)
	switch {
	case every <= 0:
		s.working.Store(false)
		return time.Time{}
	case st.Pass == nil && due.After(now):
		return worker.Sooner(due, now.Add(longestSleep))
	case !s.reading.due():
		return s.reading.at
	case st.Pass == nil:
		s.change(func(st *state) { st.Pass = &pass{Began: now, Beats: map[storeDir]objects.Beat{}} })
	}
	s.working.Store(true)
	rest, err := s.step(ctx, every)
	if err != nil {
		s.noteFailure(ctx, err)
		s.working.Store(ctx.Err() != nil)
		s.reading.later()
		return s.reading.at
	}
	if s.reading.Failing() {
		s.reading.Reset()
		s.noteFailure(ctx, nil)
	}
	s.reading.at = time.Now().Add(rest)
	return s.reading.at
}

// step reads the next piece or ends the pass, and returns how long to rest.
func (s *Service) step(ctx context.Context, every time.Duration) (time.Duration, error) {
	stores, beats := s.stores(), s.current().Pass.Beats
	var total int64
	for _, store := range stores {
		total += store.Size()
	}
	for _, dir := range slices.Sorted(maps.Keys(stores)) {
		if beats[dir].Done {
			continue
		}
		began := time.Now()
		read, err := s.patrol(ctx, dir, stores[dir], beats[dir])
		return restAfter(read, total, time.Since(began), every), err
	}
	s.endPass(ctx)
	return 0, ctx.Err()
}

// restAfter returns the pause after a step. A pass takes a quarter of the disk's time at
// most, and no more than gentleRate, unless it would then not end in half a period.
func restAfter(read, total int64, took, every time.Duration) time.Duration {
	gentle := max(3*took, time.Duration(read)*time.Second/gentleRate-took)
	allowed := time.Duration(float64(every/2) * float64(read) / float64(max(total, 1)))
	return max(min(gentle, allowed-took), 0)
}

// patrol takes one step in a store, and returns how much it read.
func (s *Service) patrol(ctx context.Context, dir storeDir, store *objects.Store, from objects.Beat) (read int64, err error) {
	var next objects.Beat
	var damaged []objects.SegmentID
	var lost map[objects.ID]objects.Priority
	disk.Gently(func() {
		next, damaged, err = store.Patrol(ctx, from)
		if err == nil && len(damaged) > 0 {
			lost, err = store.Survey(ctx, damaged)
		}
	})
	if err != nil {
		return 0, err
	}
	if len(damaged) > 0 {
		s.Log.Warn("a scrub has found damage", "segments", len(damaged), "blocks", len(lost))
		s.noteDamage(dir, damaged, lost)
		s.stale.Store(true)
	}
	s.change(func(st *state) { st.Pass.Beats[dir] = next })
	if len(damaged) > 0 || time.Since(s.lastSave) >= saveEvery {
		s.save()
		s.lastSave = time.Now()
	}
	return next.Read - from.Read, nil
}

// endPass heals first, so that whoever sees the pass ended also sees its outcome.
func (s *Service) endPass(ctx context.Context) {
	if s.current().damaged() {
		s.stale.Store(true)
		s.heal(ctx)
	}
	if ctx.Err() != nil {
		return
	}
	if !s.current().damaged() {
		s.Store.Index().Apply(kv.Pair{Key: keyVouched, Value: []byte{1}})
	}
	s.change(func(st *state) {
		if st.Pass.Began.After(st.Began) || st.Began.After(time.Now()) {
			st.Began = st.Pass.Began
		}
		st.Ended = time.Now()
		st.Pass = nil
	})
	s.save()
	s.working.Store(false)
}
