package objects

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"path/filepath"
	"syscall"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
	"lukechampine.com/blake3"
)

// reserve is the free space that appends leave to the index.
const reserve = kv.WorkingSpace + 4<<20

// appendBlock writes a copy to take the place of the one at old, unless someone
// else has done so meanwhile.
func (s *Store) appendBlock(p Priority, id ID, raw []byte, old location, moving bool) error {
	if p != Ordinary {
		return s.appendTransparent(p, id, raw, old)
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	now, err := s.lookup(id)
	if err != nil || (now != old && s.outranks(id, now, p)) {
		return err
	}
	if err := s.checkRoom(frameHeader + int64(len(raw))); err != nil && (!moving || !s.canBorrow(len(raw))) {
		return err
	}
	loc, err := s.append(frameBlock, id, raw)
	if err == nil {
		place{loc, s.active}.stamp()
		s.index.Apply(append(blockWrites(id, loc, now), position(loc))...)
	}
	return err
}

// outranks reports whether the copy at loc makes one of priority p needless.
func (s *Store) outranks(id ID, loc location, p Priority) bool {
	at, err := s.resolve(id, loc)
	return err == nil && at.seg.priority >= p
}

// blockWrites points the index at loc, where it pointed at old.
func blockWrites(id ID, loc, old location) []kv.Pair {
	writes := append(make([]kv.Pair, 0, 3), kv.Pair{Key: blockKey(id), Value: loc.encode()})
	if loc.transparent() {
		writes = append(writes, kv.Pair{Key: loc.segment.key(keyHolds) + string(id[:]), Value: present})
	}
	if old != (location{}) && old != loc && !old.transparent() {
		writes = append(writes, kv.Pair{Key: old.segment.key(keyStale), Value: present})
	}
	return writes
}

// position returns the write to the index which says that the frames up to loc need no
// replay.
func position(loc location) kv.Pair {
	if loc.transparent() {
		return kv.Pair{Key: loc.segment.key(keyIndexed), Value: loc.encode()}
	}
	return kv.Pair{Key: keyPosition, Value: loc.encode()}
}

// append writes an ordinary frame. The caller holds s.writing.
func (s *Store) append(kind byte, hash ID, payload []byte) (loc location, err error) {
	for s.broken == nil {
		err = s.startSegment()
		if err == nil {
			loc, err = s.active.write(kind, hash, payload)
		}
		if err == nil {
			s.written++
			s.syncAhead()
			return loc, nil
		}
		if s.broken != nil || !noSpace(err) {
			return loc, err
		}
		s.headroom = 0
		if !s.makeRoom(1) {
			return loc, disk.Full(s.dir)
		}
	}
	return loc, s.broken
}

// syncAhead has the disk work while more is written, so that little is left to wait
// for at the end of a segment or a change. The caller holds s.writing.
func (s *Store) syncAhead() {
	const step = 4 << 20
	if s.syncingAhead || s.dir == "" || s.active.size.Load()-s.durable < step {
		return
	}
	s.syncingAhead = true
	go func() {
		_ = s.Sync() // a failure breaks the store, and so reaches the writer
		s.writing.Lock()
		defer s.writing.Unlock()
		s.syncingAhead = false
	}()
}

func noSpace(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// startSegment sees to it that there is an active segment with room.
func (s *Store) startSegment() error {
	if s.active != nil && s.active.size.Load() < s.opts.SegmentSize {
		return nil
	}
	if err := s.endSegment(); err != nil {
		return err
	}
	seg, err := s.createSegment(filepath.Join(s.dir, segmentsDir), Ordinary, s.next)
	if err == nil {
		s.active = seg
		s.durable = 0
		s.next++
	}
	return err
}

// endSegment syncs the active segment for good, so that only the last can be torn.
func (s *Store) endSegment() error {
	if s.active == nil || s.broken != nil {
		return s.broken
	}
	if err := s.active.trim(); err != nil {
		return err
	}
	if err := s.active.file.Sync(); err != nil {
		return s.fail(err)
	}
	s.active = nil
	s.synced = s.written
	return nil
}

func (s *Store) createSegment(dir string, p Priority, number uint32) (*segment, error) {
	seg := &segment{priority: p, number: number}
	_, _ = rand.Read(seg.marker[:]) // never fails
	if err := s.openFile(dir, seg, true); err != nil {
		return nil, err
	}
	s.addSegment(seg)
	return seg, nil
}

// checkRoom returns an error unless n more bytes fit on the disk, beside the reserve.
// The caller holds s.writing.
func (s *Store) checkRoom(n int64) error {
	s.headroom -= n
	if s.headroom >= 0 || s.dir == "" {
		return nil
	}
	free, err := s.freeUp(reserve + n)
	if err != nil {
		return err
	}
	if free < reserve+n {
		return disk.Full(s.dir)
	}
	s.headroom = min(free-reserve-n, 1<<20)
	return nil
}

// canBorrow reports whether a block that is only being moved may take n bytes of
// the reserve or the ballast. They come back when its old segment is deleted.
func (s *Store) canBorrow(n int) bool { return s.ballast().Room(kv.WorkingSpace + int64(n)) }

func (s *Store) ballast() disk.Ballast { return disk.Ballast(filepath.Join(s.dir, "ballast")) }

// freeUp returns the free space, having displaced what it takes to reach need.
func (s *Store) freeUp(need int64) (int64, error) {
	for {
		free, _, err := disk.Space(s.dir)
		if err != nil || free >= need || !s.makeRoom(need-free) {
			return free, err
		}
	}
}

// fail marks the store as broken after a failed fsync, and returns the error for that.
func (s *Store) fail(err error) error {
	if s.broken != nil {
		return s.broken
	}
	// Linux marks the pages of a failed fsync clean. Left there, they would pass
	// for durable at the next Open.
	if s.active != nil {
		_ = s.active.file.Truncate(s.durable)
	}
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

// Sync makes all earlier ordinary writes durable. Concurrent calls share one
// fsync, and with nothing to write it costs nothing.
func (s *Store) Sync() error {
	s.writing.Lock()
	want, broken := s.written, s.broken
	idle := s.synced == s.written && !s.inSync
	s.writing.Unlock()
	if idle {
		return broken
	}

	s.syncing.Lock()
	defer s.syncing.Unlock()
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.synced >= want || s.broken != nil {
		return s.broken
	}
	seg, covered := s.active, s.written
	size, durable := seg.size.Load(), s.durable
	s.inSync = true
	s.writing.Unlock()
	err := seg.file.Sync()
	s.writing.Lock()
	s.inSync = false
	if err != nil {
		if seg != s.active { // the sync that ended it was not told of this failure
			_ = seg.file.Truncate(durable)
		}
		return s.fail(err)
	}
	s.synced = max(s.synced, covered)
	if seg == s.active && s.broken == nil {
		s.durable = size
		// This lets recovery tell later damage from a torn write. It is only
		// evidence, so it needs no sync and may fail.
		payload := binary.BigEndian.AppendUint64(nil, uint64(size))
		_, _ = seg.write(frameSync, blake3.Sum256(payload), payload)
	}
	return s.broken
}
