package objects

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"
	"sync"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/kv"
)

// losses tracks transparent segments that are gone, until their entries are.
type losses struct {
	gone     []segmentID
	watchers []func([]ID)
	cleaner  sync.WaitGroup
	cleaning bool
	closed   bool
}

// Displaced says what was given up.
type Displaced struct {
	Bytes  int64
	Blocks []ID
}

// DisplaceOn deletes whole transparent segments until that makes bytes, or none
// is left: the cache first, then by [Store.Rank], then the oldest. It frees all
// the space before it reads anything, and waits for no writer or reader.
// It keeps to the file system that holds path, unless path is empty.
func (s *Store) DisplaceOn(path string, bytes int64) (d Displaced, err error) {
	var gone []segmentID
	gone, d.Bytes, err = s.displace(path, bytes)
	for _, id := range gone {
		lost, cleanErr := s.clean(id)
		d.Blocks, err = append(d.Blocks, lost...), errors.Join(err, cleanErr)
	}
	return d, err
}

func (s *Store) displace(path string, bytes int64) (gone []segmentID, freed int64, failed error) {
	victims := slices.DeleteFunc(s.allSegments(), func(seg *segment) bool { return seg.priority == Ordinary })
	if path != "" && len(victims) > 0 {
		info, err := os.Stat(path)
		if err != nil {
			return nil, 0, err
		}
		victims = slices.DeleteFunc(victims, func(seg *segment) bool { return seg.device != disk.DeviceOf(info) })
	}
	slices.SortStableFunc(victims, func(a, b *segment) int {
		return cmp.Or(cmp.Compare(a.priority, b.priority), cmp.Compare(b.copies.Load(), a.copies.Load()))
	})
	for _, seg := range victims {
		if freed >= bytes {
			break
		}
		size, _ := seg.onDisk() // none, if it was deleted already
		if err := seg.unlink(); err != nil {
			failed = errors.Join(failed, err)
		} else if s.detach(seg) {
			gone = append(gone, seg.id())
			freed += size
		}
	}
	return gone, freed, failed
}

// makeRoom displaces for the store's own writes, and reports whether it could.
func (s *Store) makeRoom(bytes int64) bool {
	gone, _, _ := s.displace(s.dir, bytes) // the caller reports a full disk
	s.noteGone(gone...)
	return len(gone) > 0
}

// Rank sets the order in which transparent segments go. Those whose least
// replicated block has the most copies elsewhere go first. It asks about every
// transparent block, so call it at leisure, not when space is short.
func (s *Store) Rank(ctx context.Context, copies func(ID) int) error {
	least := map[segmentID]int{}
	for e, err := range s.entries() {
		if err := cmp.Or(err, context.Cause(ctx)); err != nil {
			return err
		}
		if e.transparent() {
			n := copies(e.id)
			if old, ok := least[e.segment]; !ok || n < old {
				least[e.segment] = n
			}
		}
	}
	for id, n := range least {
		if seg := s.segment(id); seg != nil {
			seg.copies.Store(int64(n))
		}
	}
	return nil
}

// WatchLost has f told of transparent blocks that are gone other than by a sweep
// or a drop: displaced, damaged, or deleted from outside, also while the store
// was closed. Calls may overlap, and f must return at once.
func (s *Store) WatchLost(f func([]ID)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.losses.watchers = append(s.losses.watchers, f)
	s.startCleaning()
}

// measure returns the size of a transparent segment, giving up one that has
// been deleted or cut short.
func (s *Store) measure(seg *segment) int64 {
	size := seg.size.Load()
	if actual, err := seg.onDisk(); err == nil && actual >= size {
		return size
	}
	s.vanish(seg)
	return 0
}

func (s *Store) vanish(seg *segment) {
	if s.detach(seg) {
		_ = seg.unlink() // else the next Open finds it
		s.noteGone(seg.id())
	}
}

// detach makes all in a transparent segment read as missing.
func (s *Store) detach(seg *segment) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	held := s.segments[seg.id()] == seg
	delete(s.segments, seg.id())
	return held
}

// noteGone leaves entries to the cleaner. That waits for a watcher, so that no
// loss goes untold, or else for a sweep.
func (s *Store) noteGone(ids ...segmentID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.losses.gone = append(s.losses.gone, ids...)
	s.startCleaning()
}

func (s *Store) startCleaning() {
	if l := &s.losses; len(l.gone) > 0 && len(l.watchers) > 0 && !l.cleaning && !l.closed {
		l.cleaning = true
		l.cleaner.Go(func() {
			_ = s.cleanGone() // the next Open finds what is left
			s.mu.Lock()
			defer s.mu.Unlock()
			l.cleaning = false
			s.startCleaning()
		})
	}
}

// stopCleaning reports whether the store was still open.
func (s *Store) stopCleaning() bool {
	s.mu.Lock()
	open := !s.losses.closed
	s.losses.closed = true
	s.mu.Unlock()
	s.losses.cleaner.Wait()
	return open
}

func (s *Store) closed() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.losses.closed
}

func (s *Store) cleanGone() error {
	s.mu.Lock()
	gone := s.losses.gone
	s.losses.gone = nil
	s.mu.Unlock()
	for _, id := range gone {
		if _, err := s.clean(id); err != nil || s.closed() {
			return err
		}
	}
	return nil
}

// clean removes the entries of a transparent segment that is gone, and returns
// the blocks that had no other copy.
func (s *Store) clean(seg segmentID) (lost []ID, err error) {
	defer func() { s.tell(lost) }()
	prefix := seg.key(keyHolds)
	for p, err := range kv.Prefix(s.index, prefix) {
		if err != nil {
			return lost, err
		}
		id := ID([]byte(p.Key[len(prefix):]))
		if held, err := s.forget(id, func(loc location) bool { return loc.segment == seg }); err != nil {
			return lost, err
		} else if held {
			lost = append(lost, id)
		}
		s.index.Apply(kv.Pair{Key: p.Key})
	}
	s.index.Apply(kv.Pair{Key: seg.key(keyIndexed)})
	return lost, nil
}

// lose gives up one transparent copy.
func (s *Store) lose(id ID, at location) error {
	held, err := s.forget(id, func(loc location) bool { return loc == at })
	if held {
		s.tell([]ID{id})
	}
	return err
}

// forget removes id from the index if its location there is one that is gone.
func (s *Store) forget(id ID, gone func(location) bool) (bool, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	loc, err := s.lookup(id)
	if err != nil || !gone(loc) {
		return false, err
	}
	s.index.Apply(kv.Pair{Key: blockKey(id)})
	return true, nil
}

func (s *Store) tell(lost []ID) {
	s.mu.RLock()
	watchers := s.losses.watchers
	s.mu.RUnlock()
	for _, f := range watchers {
		if len(lost) > 0 {
			f(lost)
		}
	}
}
