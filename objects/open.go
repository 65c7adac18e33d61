package objects

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
)

const (
	segmentsDir    = "segments"
	transparentDir = "transparent"
	indexDir       = "index"
	formatFile     = "format"

	storeFormat  = "ivy store %d\n"
	storeVersion = 1
)

// Options adjust a [Store].
type Options struct {
	// SegmentSize is the length at which a segment ends, and so the step in which
	// space is given back. Zero picks 1/64 of the disk, from 1 to 64 MiB.
	SegmentSize int64
	// wrapFile, if set, stands between the store and each segment file, so that
	// a test can make writes fail or vanish.
	wrapFile func(path string, f segmentFile) segmentFile
}

func newStore(dir string, opts Options) *Store {
	if opts.SegmentSize <= 0 || opts.SegmentSize > maxSegment {
		opts.SegmentSize = maxSegment
	}
	return &Store{dir: dir, opts: opts, next: 1, segments: map[segmentID]*segment{}, damaged: map[ID]location{}}
}

// NewMemoryStore returns a store that touches no disk.
func NewMemoryStore() *Store {
	s := newStore("", Options{})
	s.index = kv.Memory()
	return s
}

// Open opens or creates the store in dir, for this process alone, and brings
// its index up to date with the segments. An index that is damaged or gone is
// built again. A store of a later format gives a [NewerError], and is left as it is.
func Open(dir string, opts Options) (*Store, error) {
	s := newStore(dir, opts)
	err := s.openFiles()
	if _, total, _ := disk.Space(dir); opts.SegmentSize <= 0 {
		s.opts.SegmentSize = min(max(total/64, 1<<20), maxSegment)
	}
	if err == nil {
		err = s.openIndex()
	}
	if errors.Is(err, kv.ErrDamaged) { // now it is marked, and starts again empty
		_ = s.Close()
		s = newStore(dir, s.opts)
		err = s.openFiles()
		if err == nil {
			err = s.openIndex()
		}
	}
	if err != nil {
		_ = s.Close() // err says more
		return nil, fmt.Errorf("open store: %w", err)
	}
	return s, nil
}

func (s *Store) openFiles() error {
	format, err := os.ReadFile(filepath.Join(s.dir, formatFile))
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	var version int
	_, _ = fmt.Sscanf(string(format), storeFormat, &version)
	if version > storeVersion {
		return &NewerError{What: "the store in " + s.dir}
	}
	segments := filepath.Join(s.dir, segmentsDir)
	if err := os.MkdirAll(segments, 0o700); err != nil {
		return err
	}
	s.lock, err = os.Open(segments)
	if err != nil {
		return err
	}
	if err := syscall.Flock(int(s.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		return fault.Precondition.Errorf("another process is using %s: %w", s.dir, err)
	}
	if version != storeVersion {
		err := disk.Replace(filepath.Join(s.dir, formatFile), fmt.Appendf(nil, storeFormat, storeVersion))
		if err != nil && !noSpace(err) {
			return err
		}
		_ = disk.SyncDir(filepath.Dir(s.dir)) // which may be someone else's to read
	}
	if err := s.openSegments(segments, true); err != nil {
		return err
	}
	s.openTransparent(filepath.Join(s.dir, transparentDir))
	return nil
}

// openSegments opens the ordinary or the transparent segments in dir.
func (s *Store) openSegments(dir string, ordinary bool) error {
	files, err := os.ReadDir(dir)
	for _, file := range files {
		seg, ok := parseSegmentName(file.Name())
		if !ok || ordinary != (seg.priority == Ordinary) {
			continue
		}
		if err := s.openFile(dir, seg, false); err != nil {
			if ordinary {
				return err
			}
			continue
		}
		switch twin := s.segment(seg.id()); {
		case twin == nil:
			s.addSegment(seg)
		case !ordinary || seg.size.Load() == 0:
			_ = seg.file.Close() // never written to
		case twin.size.Load() == 0:
			_ = twin.file.Close()
			s.addSegment(seg)
		default:
			_ = seg.file.Close()
			return fault.Failure.Errorf("%s and %s have the same number", twin.path, seg.path).
				WithHint("files of two stores are mixed: move away the one that does not belong here")
		}
	}
	return err
}

// openTransparent opens the transparent segments in dir. It skips one that cannot be
// opened, as such a segment may vanish at any time.
func (s *Store) openTransparent(dir string) { _ = s.openSegments(dir, false) }

func (s *Store) openIndex() (err error) {
	room := func(need int64) bool {
		_, _ = s.freeUp(need) // the ballast looks again
		return s.ballast().Room(need)
	}
	if room(kv.WorkingSpace) {
		s.index, err = kv.Open(filepath.Join(s.dir, indexDir), kv.Options{Barrier: s.barrier, Room: room})
	} else {
		s.index = kv.Memory() // slow to start, but old data still reads
	}
	if err != nil {
		return err
	}
	if err := s.catchUp(); err != nil {
		return err
	}
	return s.resumeLending()
}

// barrier keeps the index on disk from getting ahead of the segments.
func (s *Store) barrier() error {
	for _, seg := range s.allSegments() {
		if seg.unsynced.Swap(false) && seg.file.Sync() != nil {
			s.vanish(seg)
		}
	}
	return s.Sync()
}

// Close makes everything durable and releases the store.
func (s *Store) Close() error {
	if !s.stopCleaning() {
		return nil
	}
	var errs []error
	if s.index != nil {
		errs = append(errs, s.Sync(), s.index.Close())
	}
	s.syncing.Lock()
	defer s.syncing.Unlock()
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.active != nil && s.broken == nil {
		errs = append(errs, s.active.trim())
	}
	s.broken = os.ErrClosed
	for _, seg := range s.allSegments() {
		errs = append(errs, seg.file.Close())
	}
	if s.lock != nil {
		errs = append(errs, s.lock.Close())
	}
	return errors.Join(errs...)
}
