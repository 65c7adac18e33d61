package objects

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
)

const (
	segmentsDir = "segments"
	indexDir    = "index"
)

// Options adjust a [Store].
type Options struct {
	// WrapFile, if set, stands between the store and each segment file, so that
	// a test can make writes fail or vanish.
	WrapFile func(path string, f SegmentFile) SegmentFile
}

func newStore(dir string, opts Options) *Store {
	return &Store{dir: dir, opts: opts, next: 1, segments: map[uint32]*segment{}, damaged: map[ID]location{}}
}

// NewMemoryStore returns a store that touches no disk.
func NewMemoryStore() *Store {
	s := newStore("", Options{})
	s.index = kv.Memory()
	return s
}

// Open opens or creates the store in dir, for this process alone, and brings
// its index up to date with the segments.
func Open(dir string, opts Options) (_ *Store, err error) {
	s := newStore(dir, opts)
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("open store: %w", err), s.Close())
		}
	}()
	if err := os.MkdirAll(filepath.Join(dir, segmentsDir), 0o700); err != nil {
		return nil, err
	}
	if s.lock, err = os.Open(filepath.Join(dir, segmentsDir)); err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(s.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		return nil, fault.Precondition.Errorf("another process is using %s: %w", dir, err)
	}
	if err := errors.Join(disk.SyncDir(dir), s.openSegments()); err != nil {
		return nil, err
	}
	if ballast := disk.Ballast(filepath.Join(dir, "ballast")); !ballast.Room(kv.WorkingSpace) {
		s.index = kv.Memory() // slow to start, but old data still reads
	} else if s.index, err = kv.Open(filepath.Join(dir, indexDir), kv.Options{Barrier: s.Sync, Room: ballast.Room}); err != nil {
		return nil, err
	}
	if err := s.catchUp(); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Store) openSegments() error {
	names, err := s.lock.Readdirnames(0)
	if err != nil {
		return err
	}
	for _, name := range names {
		if seg, ok := parseSegmentName(name); ok {
			if err := s.openFile(seg, false); err != nil {
				return err
			}
			s.segments[seg.number] = seg
		}
	}
	return nil
}

// catchUp indexes the frames written since the index was last flushed.
func (s *Store) catchUp() error {
	v, err := s.index.Get(keyPosition)
	if err != nil {
		return err
	}
	last, all := decodeLocation(v), s.allSegments()
	s.next = last.segment + 1
	for i, seg := range all {
		from := int64(0)
		if seg.number == last.segment {
			from = last.end()
		}
		if seg.number < last.segment || from > seg.size.Load() {
			continue // a segment that has lost its end takes no more frames
		}
		if i == len(all)-1 {
			if err := cutTornTail(seg, from); err != nil {
				return err
			}
			s.active, s.next = seg, seg.number+1
		}
		if err := seg.scan(from, func(f frame) { s.replay(seg, f) }); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) replay(seg *segment, f frame) {
	loc := location{seg.number, uint32(f.offset + frameHeader), uint32(len(f.payload))}
	switch f.kind {
	case frameBlock:
		s.indexFrame(f.kind, f.hash, loc, nil)
	case frameRefs:
		if refs, err := codec.Decode[[]Ref](f.payload); err == nil {
			s.indexFrame(f.kind, f.hash, loc, refWrites(refs))
		}
	}
}

// cutTornTail ends seg at its first gap that is not known to have been durable:
// a power cut can keep a ref and lose a block that was written before it.
func cutTornTail(seg *segment, from int64) error {
	var gaps []int64
	end, durable, unsynced := from, from, false
	err := seg.scan(from, func(f frame) {
		if f.offset != end {
			gaps = append(gaps, end)
		}
		if end = f.end(); f.kind == frameSync && len(f.payload) == 8 {
			durable = int64(binary.BigEndian.Uint64(f.payload))
		} else {
			unsynced = true
		}
	})
	if err != nil {
		return err
	}
	for _, gap := range gaps {
		if gap >= durable {
			end = min(end, gap)
		}
	}
	if end < seg.size.Swap(end) {
		if err := seg.file.Truncate(end); err != nil {
			return err
		}
		unsynced = true
	}
	if unsynced { // a killed process may have left these frames in the page cache only
		return seg.file.Sync()
	}
	return nil
}

// Close makes everything durable and releases the store.
func (s *Store) Close() error {
	var errs []error
	if s.index != nil {
		errs = append(errs, s.Sync(), s.index.Close())
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	s.broken = os.ErrClosed
	for _, seg := range s.allSegments() {
		errs = append(errs, seg.file.Close())
	}
	if s.lock != nil {
		errs = append(errs, s.lock.Close())
	}
	return errors.Join(errs...)
}
