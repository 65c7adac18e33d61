package objects

import (
	"context"
	"encoding/binary"
	"errors"

	"example.org/ivy/internal/kv"
)

// catchUp indexes the ordinary frames written since the index was last flushed.
func (s *Store) catchUp() error {
	v, err := s.index.Get(keyPosition)
	if err != nil {
		return err
	}
	last, _ := decodeLocation(v)
	var behind []*segment
	for _, seg := range s.allSegments() {
		if seg.priority == Ordinary && seg.id() >= last.segment {
			behind = append(behind, seg)
		}
	}
	s.next = uint32(last.segment) + 1
	for i, seg := range behind {
		from := int64(0)
		if seg.id() == last.segment {
			from = last.end()
		}
		if from > seg.size.Load() {
			continue // a segment that has lost its end takes no more frames
		}
		if i == len(behind)-1 {
			if err := s.resume(seg, from); err != nil {
				return err
			}
		}
		if _, err := s.replay(seg, from); err != nil {
			return err
		}
	}
	s.roster, err = ownRef[roster](s, refRoster)
	return err
}

// resume makes the last segment the active one. It cuts it at the first gap
// that is not known to have been durable: a power cut can keep a ref and lose a
// block that was written before it.
func (s *Store) resume(seg *segment, from int64) error {
	end, durable, unsynced := seg.size.Load(), from, false
	var last int64 // the end of the last frame that needs a sync
	gaps, err := seg.scan(context.Background(), span{from, end}, func(f frame) error {
		if f.kind == frameSync && len(f.payload) == 8 {
			durable = int64(binary.BigEndian.Uint64(f.payload))
		} else {
			last = f.end()
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, gap := range gaps {
		if gap.start >= durable {
			end = min(end, gap.start)
			unsynced = true
		}
	}
	before := seg.size.Swap(end)
	if end < before {
		if err := seg.file.Truncate(end); err != nil {
			return err
		}
	}
	s.writing.Lock()
	s.active = seg
	s.durable = end
	s.next = seg.number + 1
	if unsynced || last > durable { // a killed process may have left frames in the page cache only
		s.written++
	}
	s.writing.Unlock()
	return s.Sync()
}

// replay indexes the frames of seg from an offset on, and returns the gaps.
func (s *Store) replay(seg *segment, from int64) ([]span, error) {
	gaps, err := seg.scan(context.Background(), span{from, seg.size.Load()}, func(f frame) error {
		if f.kind == frameSync {
			return nil
		}
		s.writing.Lock()
		defer s.writing.Unlock()
		writes := refWrites(f.refs(), f.location)
		if f.kind == frameBlock {
			old, err := s.lookup(f.hash)
			if err != nil {
				return err
			}
			if !s.outranks(f.hash, old, seg.priority+1) {
				writes = blockWrites(f.hash, f.location, old)
			}
		}
		s.index.Apply(append(writes, position(f.location))...)
		return nil
	})
	if err != nil {
		return nil, err
	}
	if err := s.index.Relieve(); err != nil && !errors.Is(err, kv.ErrNoRoom) {
		return nil, err
	}
	return gaps, nil
}

// resumeLending brings the transparent segments into the index, and notes those
// that went while the store was closed.
func (s *Store) resumeLending() (err error) {
	s.lender.dirs, err = ownRef[[]string](s, refLendDirs)
	if err != nil {
		return err
	}
	for _, dir := range s.lender.dirs {
		s.openTransparent(dir)
	}
	for _, seg := range s.allSegments() {
		if seg.priority != Ordinary {
			if err := s.resumeTransparent(seg); err != nil {
				return err
			}
		}
	}
	for p, err := range kv.Prefix(s.index, keyIndexed) {
		if err != nil {
			return err
		}
		if id := segmentOfKey(p.Key); s.segment(id) == nil {
			s.noteGone(id)
		}
	}
	return nil
}

// resumeTransparent indexes the frames of a transparent segment that the index lacks,
// and cuts off a torn end.
func (s *Store) resumeTransparent(seg *segment) error {
	v, err := s.index.Get(seg.id().key(keyIndexed))
	if err != nil {
		return err
	}
	last, _ := decodeLocation(v)
	size := seg.size.Load()
	if last.end() > size {
		s.vanish(seg)
		return nil
	}
	if last.end() < size {
		seg.unsynced.Store(true)
		gaps, err := s.replay(seg, last.end())
		if err != nil {
			return err
		}
		if n := len(gaps); n > 0 && gaps[n-1].end == size { // torn
			seg.size.Store(gaps[n-1].start)
			if seg.file.Truncate(gaps[n-1].start) != nil {
				s.vanish(seg)
			}
		}
	}
	s.lender.active[seg.priority] = seg
	return nil
}
