package objects

import (
	"errors"
	"io"
	"iter"
	"maps"
	"os"
	"slices"
	"sync"
	"syscall"

	"example.org/ivy/internal/kv"
	"lukechampine.com/blake3"
)

// The store's keys in the index.
const (
	keyBlock    = "b" // + ID: its location
	keyChunk    = "c" // + start of a Sum: a block that may hold those bytes
	keyRef      = "r" // + name: its value
	keyPosition = "p" // the location of the last frame indexed
)

// Store holds blocks, and a few named values called refs, in append-only segment
// files. What is written is visible at once, and durable after [Store.Sync]. A
// ref never survives a crash without all that was written before it.
//
// A Store is safe for concurrent use.
type Store struct {
	dir   string // empty for a store in memory
	opts  Options
	index *kv.DB
	lock  *os.File

	syncing sync.Mutex // one fsync at a time, which serves all who wait; before writing

	writing  sync.Mutex // guards the fields below; before mu
	active   *segment   // nil until the next write makes one
	next     uint32     // number of the next segment
	written  uint64     // counts frames that need a sync
	synced   uint64
	headroom int64 // bytes that may be written before free space is checked again
	broken   error // after a failed fsync, nothing can be promised

	mu       sync.RWMutex // guards the maps
	segments map[uint32]*segment
	damaged  map[ID]location
}

// Index returns the ordered index, where other packages keep what they derive.
// Keys that start with a lower-case letter are the store's.
func (s *Store) Index() *kv.DB { return s.index }

func (s *Store) locate(id ID) (*segment, location, error) {
	v, err := s.index.Get(keyBlock + string(id[:]))
	if err != nil {
		return nil, location{}, err
	} else if v == nil {
		return nil, location{}, &MissingError{ID: id}
	}
	loc := decodeLocation(v)
	s.mu.RLock()
	defer s.mu.RUnlock()
	seg := s.segments[loc.segment]
	if seg == nil || loc.end() > seg.size.Load() || s.damaged[id] == loc {
		return nil, loc, &DamagedError{ID: id}
	}
	return seg, loc, nil
}

// Has reports whether the store holds id, with no damage seen so far.
func (s *Store) Has(id ID) bool {
	_, _, err := s.locate(id)
	return err == nil
}

// Get reads a block and checks it against id.
func (s *Store) Get(id ID) (Block, error) {
	seg, loc, err := s.locate(id)
	if err != nil {
		return Block{}, err
	}
	raw := make([]byte, loc.length)
	_, err = seg.file.ReadAt(raw, int64(loc.offset))
	if err == nil && blake3.Sum256(raw) == id {
		return parseHashed(id, raw)
	}
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, syscall.EIO) {
		return Block{}, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.damaged[id] = loc
	return Block{}, &DamagedError{ID: id}
}

// Put stores b, unless the store has it. It replaces a copy found damaged.
func (s *Store) Put(b Block) error {
	if s.Has(b.id) {
		return nil
	}
	return s.append(frameBlock, b.id, b.raw, nil)
}

// IDs yields the ID of every indexed block, in order.
func (s *Store) IDs() iter.Seq2[ID, error] {
	return func(yield func(ID, error) bool) {
		for p, err := range kv.Prefix(s.index, keyBlock) {
			var id ID
			if err == nil {
				copy(id[:], p.Key[len(keyBlock):])
			}
			if !yield(id, err) {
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

func (s *Store) allSegments() []*segment {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.SortedFunc(maps.Values(s.segments), func(a, b *segment) int { return int(a.number) - int(b.number) })
}
