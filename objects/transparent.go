package objects

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
)

// Priority says how firmly the store holds a block. Cache and Lent blocks are
// transparent: they lie in files of their own, which may vanish at any moment,
// and then read as missing.
type Priority uint8

// The priorities, weakest first.
const (
	Absent   Priority = iota // not held at all
	Cache                    // can be fetched again
	Lent                     // held for others, in space that the owner may take back
	Ordinary                 // never given up
)

// String returns the priority as one word.
func (p Priority) String() string {
	return [...]string{"absent", "cache", "lent", "ordinary", "unknown"}[min(p, Ordinary+1)]
}

// lender writes the transparent segments, apart from the ordinary ones so that a
// slow disk under them holds up no ordinary write.
type lender struct {
	mu     sync.Mutex
	dirs   []string // all that have held lent segments, the one in use last
	active [Ordinary]*segment
}

// PutTransparent stores b as [Cache] or [Lent], unless the store holds it at
// least as firmly. It displaces nothing: with no room it fails, as [Store.Put] does.
func (s *Store) PutTransparent(b Block, p Priority) error {
	if p != Cache && p != Lent {
		return fault.Usage.Errorf("%v is not a transparent priority", p)
	}
	return s.put(b, p)
}

// Priority says how the store holds id. Unlike [Store.Has], it is no reuse.
func (s *Store) Priority(id ID) Priority {
	if at, ok := s.find(id); ok {
		return at.seg.priority
	}
	return Absent
}

// Usage is the bytes in the segments of each priority.
type Usage struct{ Ordinary, Lent, Cache int64 }

// Usage looks at the transparent files, and so notices any that were deleted.
func (s *Store) Usage() Usage {
	var bytes [Ordinary + 1]int64
	for _, seg := range s.allSegments() {
		if seg.priority == Ordinary {
			bytes[Ordinary] += seg.size.Load()
		} else {
			bytes[seg.priority] += s.measure(seg)
		}
	}
	return Usage{Ordinary: bytes[Ordinary], Lent: bytes[Lent], Cache: bytes[Cache]}
}

// SetLendDir puts lent blocks under dir from now on, in a directory that is this
// store's alone; "" means inside the store. The choice is durable, and blocks
// lent earlier stay where they are.
func (s *Store) SetLendDir(dir string) error {
	if s.dir == "" {
		return nil
	}
	l := &s.lender
	l.mu.Lock()
	defer l.mu.Unlock()
	own := ""
	if dir != "" {
		dir, err := filepath.Abs(dir)
		if err != nil {
			return err
		}
		own = filepath.Join(dir, "ivy-"+rand.Text()[:12])
		if i := slices.IndexFunc(l.dirs, func(old string) bool { return old != "" && filepath.Dir(old) == dir }); i >= 0 {
			own = l.dirs[i]
		}
		if err := os.MkdirAll(own, 0o700); err != nil {
			return err
		}
	}
	if len(l.dirs) > 0 && l.dirs[len(l.dirs)-1] == own {
		return nil
	}
	dirs := append(slices.DeleteFunc(slices.Clone(l.dirs), func(old string) bool { return old == own }), own)
	s.writing.Lock()
	err := s.appendRefs(Ref{Name: refLendDirs, Value: codec.Encode(dirs)})
	s.writing.Unlock()
	if err != nil {
		return err
	}
	l.dirs = dirs
	return s.Sync()
}

func (s *Store) transparentDir(p Priority) string {
	if dirs := s.lender.dirs; p == Lent && len(dirs) > 0 && dirs[len(dirs)-1] != "" {
		return dirs[len(dirs)-1]
	}
	return filepath.Join(s.dir, transparentDir)
}

func (s *Store) appendTransparent(p Priority, id ID, raw []byte, old location) error {
	s.lender.mu.Lock()
	defer s.lender.mu.Unlock()
	if now, err := s.lookup(id); err != nil || now != old && s.outranks(id, now, p) {
		return err
	}
	at, err := s.writeTransparent(p, id, raw)
	if errors.Is(err, os.ErrNotExist) && at.seg != nil {
		s.vanish(at.seg)
		at, err = s.writeTransparent(p, id, raw)
	}
	if noSpace(err) {
		return disk.Full(s.transparentDir(p))
	}
	if err != nil {
		return err
	}
	at.stamp()
	at.seg.unsynced.Store(true)

	s.writing.Lock()
	defer s.writing.Unlock()
	now, err := s.lookup(id)
	if err != nil || s.outranks(id, now, p+1) {
		return err
	}
	s.index.Apply(append(blockWrites(id, at.location, now), position(at.location))...)
	if s.segment(at.segment) == nil {
		s.noteGone(at.segment) // displaced just now, perhaps before these entries were there to clean
	}
	return nil
}

func (s *Store) writeTransparent(p Priority, id ID, raw []byte) (at place, err error) {
	if s.closed() {
		return at, os.ErrClosed
	}
	dir, seg := s.transparentDir(p), s.lender.active[p]
	if s.dir != "" {
		free, _, err := disk.Space(dir)
		if errors.Is(err, os.ErrNotExist) {
			err = os.Mkdir(dir, 0o700)
			if err == nil {
				free, _, err = disk.Space(dir)
			}
		}
		if err != nil {
			return at, err
		}
		// Stop short of where ordinary writes would start to displace.
		if free < reserve+MaxBlockSize+int64(len(raw)) {
			return at, disk.Full(dir)
		}
	}
	if seg == nil || s.segment(seg.id()) == nil || seg.size.Load() >= s.opts.SegmentSize ||
		s.dir != "" && filepath.Dir(seg.path) != dir {
		number := uint32(1)
		for _, other := range s.allSegments() {
			if other.priority == p {
				number = other.number + 1
			}
		}
		seg, err = s.createSegment(dir, p, number)
		if err != nil {
			return at, err
		}
		s.lender.active[p] = seg
	}
	loc, err := seg.write(frameBlock, id, raw)
	return place{loc, seg}, err
}
