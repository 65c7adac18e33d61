package objects

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"

	"example.org/ivy/internal/disk"
)

// SegmentFile is what a store needs of a file.
type SegmentFile interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Truncate(size int64) error
	Sync() error
}

// diskFile starts writeback as it grows, so that the disk and the processors
// work at the same time.
type diskFile struct {
	*os.File
	started int64
}

func (f *diskFile) WriteAt(p []byte, off int64) (int, error) {
	n, err := f.File.WriteAt(p, off)
	const step = 4 << 20
	if end := (off + int64(n)) / step * step; end > f.started {
		disk.StartWriteback(f.File, f.started, end-f.started)
		f.started = end
	}
	return n, err
}

func (f *diskFile) Sync() error { return disk.SyncData(f.File) }

// openFile opens or creates the file of seg.
func (s *Store) openFile(seg *segment, create bool) error {
	if s.dir == "" {
		seg.file = &memoryFile{}
		return nil
	}
	dir, flags := filepath.Join(s.dir, segmentsDir), os.O_RDWR
	if create {
		flags |= os.O_CREATE | os.O_EXCL
	}
	f, err := os.OpenFile(filepath.Join(dir, seg.name()), flags, 0o600)
	if err != nil {
		return err
	}
	info, err := f.Stat()
	if err == nil && create {
		err = disk.SyncDir(dir)
	}
	if err != nil {
		return errors.Join(err, f.Close())
	}
	seg.size.Store(info.Size())
	if seg.file = (&diskFile{File: f, started: info.Size()}); s.opts.WrapFile != nil {
		seg.file = s.opts.WrapFile(f.Name(), seg.file)
	}
	return nil
}

// memoryFile is the segment of a store that keeps nothing.
type memoryFile struct {
	mu   sync.RWMutex
	data []byte
}

func (f *memoryFile) ReadAt(p []byte, off int64) (int, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if n := copy(p, f.data[min(off, int64(len(f.data))):]); n < len(p) {
		return n, io.EOF
	}
	return len(p), nil
}

// WriteAt relies on segments being written at their end only.
func (f *memoryFile) WriteAt(p []byte, off int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.data = append(f.data[:off], p...)
	return len(p), nil
}

func (f *memoryFile) Truncate(size int64) error {
	_, err := f.WriteAt(nil, size)
	return err
}

func (f *memoryFile) Sync() error  { return nil }
func (f *memoryFile) Close() error { return nil }
