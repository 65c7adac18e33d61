package objects

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"syscall"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
	"lukechampine.com/blake3"
)

// reserve is the free space that appends leave to the index.
const reserve = kv.WorkingSpace + 4<<20

// append writes one frame, then indexes it together with writes.
func (s *Store) append(kind byte, hash ID, payload []byte, writes []kv.Pair) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.broken != nil {
		return s.broken
	}
	if err := s.checkRoom(frameHeader + int64(len(payload))); err != nil {
		return err
	}
	if s.active == nil || s.active.size.Load() >= segmentLimit {
		if err := s.startSegment(); err != nil {
			return s.explain(err)
		}
	}
	loc, err := s.writeFrame(kind, hash, payload)
	if err != nil {
		return s.explain(err)
	}
	s.written++
	s.indexFrame(kind, hash, loc, writes)
	return nil
}

func (s *Store) indexFrame(kind byte, hash ID, loc location, writes []kv.Pair) {
	at := loc.encode()
	if kind == frameBlock {
		writes = append(writes, kv.Pair{Key: keyBlock + string(hash[:]), Value: at})
	}
	s.index.Apply(append(writes, kv.Pair{Key: keyPosition, Value: at})...)
}

func (s *Store) writeFrame(kind byte, hash ID, payload []byte) (location, error) {
	seg := s.active
	start := seg.size.Load()
	head, rest := seg.frameHeader(kind, len(payload), hash), payload
	if len(payload) < 16<<10 { // a copy is cheaper than a second system call
		head, rest = append(head, payload...), nil
	}
	_, err := seg.file.WriteAt(head, start)
	if err == nil && rest != nil {
		_, err = seg.file.WriteAt(rest, start+frameHeader)
	}
	if err != nil {
		_ = seg.file.Truncate(start) // what stays is overwritten, or cut off at the next Open
		return location{}, err
	}
	loc := location{seg.number, uint32(start + frameHeader), uint32(len(payload))}
	seg.size.Store(loc.end())
	return loc, nil
}

// startSegment syncs the old segment first, so that only the last can be torn.
func (s *Store) startSegment() error {
	if s.active != nil {
		if err := s.active.file.Sync(); err != nil {
			return s.fail(err)
		}
	}
	seg := &segment{number: s.next}
	_, _ = rand.Read(seg.marker[:]) // never fails
	s.next++
	if err := s.openFile(seg, true); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.segments[seg.number], s.active = seg, seg
	return nil
}

func (s *Store) checkRoom(n int64) error {
	if s.headroom -= n; s.headroom >= 0 || s.dir == "" {
		return nil
	}
	free, _, err := disk.Space(s.dir)
	if err != nil {
		return err
	}
	if free < reserve+n {
		return disk.Full(s.dir)
	}
	s.headroom = min(free-reserve-n, 1<<20)
	return nil
}

func (s *Store) explain(err error) error {
	if errors.Is(err, syscall.ENOSPC) {
		s.headroom = 0
		return disk.Full(s.dir)
	}
	return err
}

func (s *Store) fail(err error) error {
	s.broken = fault.Failure.Errorf("the disk did not confirm a write to %s: %w", s.dir, err).
		WithHint("check the disk, then try again")
	return s.broken
}

// Healthy reports whether the store can go on. If not, it must be opened anew.
func (s *Store) Healthy() bool {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.broken == nil && !s.index.Doubted()
}

// Sync makes all earlier writes durable. Concurrent calls share one fsync, and
// with nothing to write it costs nothing.
func (s *Store) Sync() error {
	s.writing.Lock()
	want := s.written
	s.writing.Unlock()

	s.syncing.Lock()
	defer s.syncing.Unlock()
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.synced >= want || s.broken != nil {
		return s.broken
	}
	seg, covered, size := s.active, s.written, s.active.size.Load()
	s.writing.Unlock()
	err := seg.file.Sync()
	s.writing.Lock()
	if err != nil {
		return s.fail(err)
	}
	if s.synced = covered; seg == s.active {
		// This lets recovery tell later damage from a torn write. It is only
		// evidence, so it needs no sync and may fail.
		payload := binary.BigEndian.AppendUint64(nil, uint64(size))
		_, _ = s.writeFrame(frameSync, blake3.Sum256(payload), payload)
	}
	return s.broken
}
