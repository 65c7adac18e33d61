package objects

import (
	"errors"
	"iter"
	"maps"
	"os"
	"slices"
	"sync"

	"example.org/ivy/internal/kv"
)

// The store's keys in the index.
const (
	keyBlock    = "b" // + ID: its location
	keyChunk    = "c" // + start of a Sum: a block that may hold those bytes
	keyPosition = "p" // the location of the last ordinary frame indexed
	keyRef      = "r" // + name: the location of its frame, then its value
	keyStale    = "s" // + segment: it holds a block that has a later copy
	keyHolds    = "t" // + transparent segment + ID: that block was written there
	keyIndexed  = "u" // + transparent segment: the location of its last frame indexed
)

// present is the value of a key that needs none.
var present = []byte{1}

// Store holds blocks, and a few named values called refs, in append-only segment
// files. What is written is visible at once, and durable after [Store.Sync]. A
// ref never survives a crash without all that was written before it, except for
// transparent blocks.
//
// A Store is safe for concurrent use.
type Store struct {
	dir   string // empty for a store in memory
	opts  Options
	index *kv.DB
	lock  *os.File

	// Locks are taken in the order in which they stand here.
	tidying sync.Mutex // one sweep, scrub or repair at a time
	lender  lender
	syncing sync.Mutex // one fsync at a time, which serves all who wait

	writing      sync.Mutex // guards the fields below, and changes to blocks and refs in the index
	active       *segment   // nil until the next write makes one
	durable      int64      // how much of active a power cut would leave
	next         uint32     // number of the next segment
	written      uint64     // counts frames that need a sync
	synced       uint64
	inSync       bool // an fsync is under way, and may yet report a failure
	syncingAhead bool
	headroom     int64 // bytes that may be written before free space is checked again
	broken       error // after a failed fsync, nothing can be promised

	mu       sync.RWMutex // guards the fields below
	segments map[segmentID]*segment
	roster   roster
	damaged  map[ID]location
	marks    []*Mark
	losses   losses
}

// Index returns the ordered index, where other packages keep what they derive.
// Keys that start with a lower-case letter are the store's.
func (s *Store) Index() *kv.DB { return s.index }

func blockKey(id ID) string { return keyBlock + string(id[:]) }

// SizeOf returns the bytes of a block as the index has them, or 0 if the store lacks it.
func (s *Store) SizeOf(id ID) int64 {
	loc, _ := s.lookup(id) // an index that fails has none
	return int64(loc.length)
}

// lookup returns what the index says of id.
func (s *Store) lookup(id ID) (location, error) {
	v, err := s.index.Get(blockKey(id))
	loc, _ := decodeLocation(v)
	return loc, err
}

// resolve finds the segment for an entry of the index.
func (s *Store) resolve(id ID, loc location) (place, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	switch seg := s.segments[loc.segment]; {
	case seg != nil && loc.end() <= seg.size.Load() && s.damaged[id] != loc:
		return place{loc, seg}, nil
	case loc == location{}, loc.transparent(), seg == nil && s.roster.retired(loc.segment):
		return place{location: loc}, &MissingError{ID: id}
	}
	return place{location: loc}, &DamagedError{ID: id}
}

// locate finds a block. With an error, it still returns the location that the index has.
func (s *Store) locate(id ID) (place, error) {
	for tried := (location{}); ; {
		loc, err := s.lookup(id)
		if err != nil {
			return place{}, err
		}
		if at, err := s.resolve(id, loc); err == nil || loc == tried {
			return at, err
		}
		tried = loc // a sweep may have moved it just now
	}
}

// find is locate, but notices a transparent file that someone has deleted.
func (s *Store) find(id ID) (place, bool) {
	at, err := s.locate(id)
	if err == nil && at.transparent() && s.measure(at.seg) < at.end() {
		at, err = s.locate(id)
	}
	return at, err == nil
}

// Has reports whether the store holds id, with no damage seen so far. Callers go
// on to rely on the block, so a sweep counts this as reuse.
func (s *Store) Has(id ID) bool {
	s.spare(id)
	at, ok := s.find(id)
	if ok {
		at.stamp()
	}
	return ok
}

// Get reads a block and checks it against id.
func (s *Store) Get(id ID) (Block, error) {
	b, _, err := s.get(id, new(scratch))
	return b, err
}

// get reads a block into tmp, and notes a copy that turns out to be damaged.
func (s *Store) get(id ID, tmp *scratch) (Block, place, error) {
	for {
		at, err := s.locate(id)
		if err != nil {
			return Block{}, at, err
		}
		raw, sound, err := at.read(id, &tmp.block)
		switch {
		case sound:
			b, err := parseHashed(id, raw)
			return b, at, err
		case s.segment(at.segment) == nil: // it was swept or displaced meanwhile, so look again
		case err != nil:
			return Block{}, at, err
		case at.transparent():
			s.measure(at.seg)
			if err := s.lose(id, at.location); err != nil {
				return Block{}, at, err
			}
		default:
			s.mu.Lock()
			s.damaged[id] = at.location
			s.mu.Unlock()
		}
	}
}

// Put stores b as an ordinary block. It reads any copy that the store has, and
// replaces one that is damaged or transparent.
func (s *Store) Put(b Block) error { return s.put(b, Ordinary) }

func (s *Store) put(b Block, p Priority) error {
	if b.raw == nil {
		return errors.New("store an empty block")
	}
	tmp := borrow()
	defer tmp.release()
	s.spare(b.id)
	_, at, err := s.get(b.id, tmp)
	if err == nil && at.seg.priority >= p {
		at.stamp()
		return nil
	}
	if err != nil && !IsLost(err) {
		return err
	}
	if err != nil && !isMissing(err) {
		p = Ordinary // only those are ever damaged, and healing must not weaken one
	}
	return s.appendBlock(p, b.id, b.raw, at.location, false)
}

// entry is a block in the index.
type entry struct {
	id ID
	location
}

func (s *Store) entries() iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		for p, err := range kv.Prefix(s.index, keyBlock) {
			var e entry
			if err == nil {
				copy(e.id[:], p.Key[len(keyBlock):])
				e.location, _ = decodeLocation(p.Value)
			}
			if !yield(e, err) {
				return
			}
		}
	}
}

// IDs yields the ID of every block, damaged ones too, in order.
func (s *Store) IDs() iter.Seq2[ID, error] {
	return func(yield func(ID, error) bool) {
		for e, err := range s.entries() {
			if err == nil && s.segment(e.segment) == nil {
				if _, err := s.locate(e.id); isMissing(err) {
					continue
				}
			}
			if !yield(e.id, err) {
				return
			}
		}
	}
}

// Size returns the bytes in all segments.
func (s *Store) Size() (n int64) {
	for _, seg := range s.allSegments() {
		n += seg.size.Load()
	}
	return n
}

func (s *Store) segment(id segmentID) *segment {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.segments[id]
}

func (s *Store) addSegment(seg *segment) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.segments[seg.id()] = seg
}

func (s *Store) allSegments() []*segment {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.SortedFunc(maps.Values(s.segments), (*segment).compare)
}
