package objects

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"os"
	"slices"

	"example.org/ivy/internal/kv"
)

// patrolStep is about how much one call of [Store.Patrol] reads.
const patrolStep = 4 << 20

// SegmentID names a segment for the life of its store.
type SegmentID uint64

// Beat says how far a patrol has come. The zero Beat is the start. It may be saved,
// and used again after the store was closed or swept.
type Beat struct {
	Segment SegmentID
	Offset  int64
	// Read counts the bytes so far.
	Read int64
	Done bool
}

var errStepDone = errors.New("the step is done")

// Patrol reads and hashes a few MiB from a place on, so that a store can be scrubbed in
// pieces. It returns where to go on, and the damaged segments that it met. It adds to
// the index what that lacks, and its last step reads the index itself.
func (s *Store) Patrol(ctx context.Context, from Beat) (next Beat, damaged []SegmentID, err error) {
	s.tidying.Lock()
	defer s.tidying.Unlock()
	seg := s.segmentFrom(segmentID(from.Segment))
	if seg == nil {
		damaged, err = s.patrolIndex(ctx)
		from.Done = err == nil
		return from, damaged, err
	}
	if seg.id() != segmentID(from.Segment) {
		from.Segment = SegmentID(seg.id())
		from.Offset = 0
	}
	s.writing.Lock() // so that every ordinary frame within this size is indexed
	size := seg.size.Load()
	s.writing.Unlock()
	reached, sound, err := s.patrolFrames(ctx, seg, span{min(from.Offset, size), size})
	if err != nil {
		return from, nil, err
	}
	next = Beat{Segment: from.Segment, Offset: reached, Read: from.Read + max(reached-from.Offset, 0)}
	if reached == size {
		next.Segment++
		next.Offset = 0
	}
	switch actual, err := seg.onDisk(); {
	case seg.priority != Ordinary && s.measure(seg) < size: // its owner may take the space back
	case err != nil && !errors.Is(err, os.ErrNotExist):
		return from, nil, err
	case !sound || actual < size:
		damaged = []SegmentID{from.Segment}
	}
	return next, damaged, nil
}

// segmentFrom returns the segment with the least ID that is not below id, or nil.
func (s *Store) segmentFrom(id segmentID) (first *segment) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for other, seg := range s.segments {
		if other >= id && (first == nil || other < first.id()) {
			first = seg
		}
	}
	return first
}

// patrolFrames reads the first frames of a span. It returns where it stopped, and
// whether all bytes up to there are in sound frames.
func (s *Store) patrolFrames(ctx context.Context, seg *segment, within span) (reached int64, sound bool, err error) {
	sc := scrubber{Store: s, reindex: true}
	reached, sound = within.start, true
	gaps, err := seg.scan(ctx, within, func(f frame) error {
		sound = sound && int64(f.offset)-frameHeader == reached
		reached = f.end()
		if err := sc.checkFrame(seg, f); err != nil || reached-within.start < patrolStep {
			return err
		}
		return errStepDone
	})
	if errors.Is(err, errStepDone) {
		return reached, sound, nil
	}
	return within.end, len(gaps) == 0, err
}

// patrolIndex tests every checksum of the index, and returns the segments that lack what
// it names: those that are gone, or were cut short between two frames.
func (s *Store) patrolIndex(ctx context.Context) ([]SegmentID, error) {
	damaged := map[SegmentID]bool{}
	s.writing.Lock()
	for _, n := range s.expected() {
		if s.segment(segmentID(n)) == nil {
			damaged[SegmentID(n)] = true
		}
	}
	s.writing.Unlock()
	for p, err := range kv.Prefix(s.index, "") {
		if err := cmp.Or(err, context.Cause(ctx)); err != nil {
			return nil, err
		}
		if p.Key[:1] != keyBlock && p.Key[:1] != keyRef {
			continue
		}
		loc, _ := decodeLocation(p.Value)
		if seg := s.segment(loc.segment); seg != nil && !loc.transparent() && loc.end() > seg.size.Load() {
			damaged[SegmentID(loc.segment)] = true
		}
	}
	return slices.Sorted(maps.Keys(damaged)), nil
}

// Survey returns the blocks that damaged segments have lost, and how firmly each was held.
// Until the store is closed it does not have them, so a good copy can take their place.
// Refs that survive in the index alone are written again.
func (s *Store) Survey(ctx context.Context, damaged []SegmentID) (map[ID]Priority, error) {
	s.tidying.Lock()
	defer s.tidying.Unlock()
	held, err := s.entriesIn(ctx, damaged)
	if err != nil {
		return nil, err
	}
	lost, tmp := map[ID]Priority{}, borrow()
	defer tmp.release()
	for id, entries := range held {
		priority := Ordinary
		if seg := s.segment(id); seg != nil {
			priority = seg.priority
		} else if id&transparentBit != 0 {
			continue
		}
		for _, e := range entries {
			if _, _, err := s.get(e.id, tmp); IsLost(err) {
				lost[e.id] = priority
			} else if err := cmp.Or(err, context.Cause(ctx)); err != nil {
				return nil, err
			}
		}
	}
	return lost, s.vacate(damaged)
}

// Salvage is [Store.Repair] for the given segments alone: it moves out what is sound, and
// deletes them. What they have lost reads as missing from then on.
func (s *Store) Salvage(ctx context.Context, damaged []SegmentID) error {
	s.tidying.Lock()
	defer s.tidying.Unlock()
	if err := s.vacate(damaged); err != nil {
		return err
	}
	held, err := s.entriesIn(ctx, damaged)
	if err != nil {
		return err
	}
	for _, id := range damaged {
		// An index in doubt may not list all that is sound.
		if s.index.Doubted() {
			return kv.ErrDamaged
		}
		if err := s.salvage(ctx, segmentID(id), held[segmentID(id)]); err != nil {
			return err
		}
	}
	return cmp.Or(s.cleanGone(), s.Sync())
}

// vacate ends all writing to some segments, and writes their refs again elsewhere.
func (s *Store) vacate(segments []SegmentID) error {
	for _, id := range segments {
		if seg := s.segment(segmentID(id)); seg != nil {
			if err := s.finish(seg); err != nil {
				return err
			}
		}
	}
	for e, err := range s.refEntries("") {
		if err == nil && slices.Contains(segments, SegmentID(e.segment)) {
			err = s.carryRef(e)
		}
		if err != nil {
			return err
		}
	}
	return s.Sync()
}

// entriesIn returns the blocks that the index has in each of some segments, in the order
// in which they lie there.
func (s *Store) entriesIn(ctx context.Context, segments []SegmentID) (map[segmentID][]entry, error) {
	held := map[segmentID][]entry{}
	for e, err := range s.entries() {
		if err := cmp.Or(err, context.Cause(ctx)); err != nil {
			return nil, err
		}
		if slices.Contains(segments, SegmentID(e.segment)) {
			held[e.segment] = append(held[e.segment], e)
		}
	}
	for _, entries := range held {
		slices.SortFunc(entries, func(a, b entry) int { return a.compare(b.location) })
	}
	return held, nil
}
