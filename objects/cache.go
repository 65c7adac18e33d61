package objects

import (
	"cmp"
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/kv"
)

// CachedBlock is a block that is held as [Cache].
type CachedBlock struct {
	ID   ID
	Size int64 // with its frame
	// Used is when it or a close neighbour was last written or reused.
	Used time.Time
}

// Cached lists the cache, the least recently used first.
func (s *Store) Cached() ([]CachedBlock, error) {
	var blocks []CachedBlock
	for _, seg := range s.allSegments() {
		held, err := s.cachedIn(seg)
		if err != nil {
			return nil, err
		}
		blocks = append(blocks, held...)
	}
	slices.SortStableFunc(blocks, func(a, b CachedBlock) int { return a.Used.Compare(b.Used) })
	return blocks, nil
}

// cachedIn lists the cached blocks whose current copy is in seg.
func (s *Store) cachedIn(seg *segment) (blocks []CachedBlock, err error) {
	if seg.priority != Cache {
		return nil, nil
	}
	prefix := seg.id().key(keyHolds)
	for p, err := range kv.Prefix(s.index, prefix) {
		if err != nil {
			return nil, err
		}
		id := ID([]byte(p.Key[len(prefix):]))
		loc, err := s.lookup(id)
		if err != nil {
			return nil, err
		}
		if loc.segment == seg.id() {
			used := cmp.Or(place{loc, seg}.used().Load(), seg.modified.UnixNano())
			blocks = append(blocks, CachedBlock{id, frameHeader + int64(loc.length), time.Unix(0, used)})
		}
	}
	return blocks, nil
}

// Evict is [Store.Drop] for those of ids that are still [Cache]. It also frees
// the space of cached blocks that have become ordinary.
func (s *Store) Evict(ids []ID) error {
	w := newSweep(s.BeginMark())
	defer w.mark.End()
	s.tidying.Lock()
	defer s.tidying.Unlock()
	for _, id := range ids {
		if at, ok := s.find(id); ok && at.seg.priority == Cache {
			w.doomed[id] = true
			w.victims[at.seg] = true
		}
	}
	for _, seg := range s.allSegments() {
		if seg.priority != Cache || w.victims[seg] {
			continue
		}
		held, err := s.cachedIn(seg)
		if err != nil {
			return err
		}
		var live int64
		for _, b := range held {
			live += b.Size
		}
		if size := seg.size.Load(); size-live > size/8 {
			w.victims[seg] = true
		}
	}
	return w.run(context.Background())
}
