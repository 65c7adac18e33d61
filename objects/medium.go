package objects

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"

	"example.org/ivy/internal/disk"
)

// segmentFile is what a store needs of a file.
type segmentFile interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Truncate(size int64) error
	Sync() error
}

// looseFile is the path of a transparent segment. It is open only during a
// call, so whoever deletes it gets the space back at once.
type looseFile string

func (f looseFile) use(flags int, do func(*os.File) error) error {
	file, err := os.OpenFile(string(f), flags, 0)
	if err != nil {
		return err
	}
	if err := do(file); err != nil {
		_ = file.Close() // err says more
		return err
	}
	return file.Close()
}

func (f looseFile) ReadAt(p []byte, off int64) (n int, err error) {
	err = f.use(os.O_RDONLY, func(file *os.File) error {
		n, err = file.ReadAt(p, off)
		return err
	})
	return n, err
}

func (f looseFile) WriteAt(p []byte, off int64) (n int, err error) {
	err = f.use(os.O_WRONLY, func(file *os.File) error {
		n, err = file.WriteAt(p, off)
		return err
	})
	return n, err
}

func (f looseFile) Truncate(size int64) error { return os.Truncate(string(f), size) }
func (f looseFile) Sync() error               { return f.use(os.O_WRONLY, disk.SyncData) }
func (f looseFile) Close() error              { return nil }

// openFile opens the file of seg in dir, or creates it.
func (s *Store) openFile(dir string, seg *segment, create bool) error {
	if s.dir == "" {
		seg.file = &memoryFile{}
		return nil
	}
	flags := os.O_RDWR
	if create {
		flags |= os.O_CREATE | os.O_EXCL
	}
	seg.path = filepath.Join(dir, seg.name())
	f, err := os.OpenFile(seg.path, flags, 0o600)
	if err != nil {
		return err
	}
	info, err := f.Stat()
	if err == nil && create && seg.priority == Ordinary {
		err = disk.SyncDir(dir)
	}
	if err != nil {
		if create {
			_ = os.Remove(seg.path) // Open passes over an empty twin
		}
		return errors.Join(err, f.Close())
	}
	seg.size.Store(info.Size())
	seg.device, seg.modified = disk.DeviceOf(info), info.ModTime()
	seg.file = &diskFile{File: f, length: info.Size()}
	if seg.priority != Ordinary {
		seg.file = looseFile(seg.path)
		err = f.Close()
	}
	if s.opts.wrapFile != nil {
		seg.file = s.opts.wrapFile(seg.path, seg.file)
	}
	return err
}

// onDisk returns the length of the file that now has the segment's name.
func (s *segment) onDisk() (int64, error) {
	if s.path == "" {
		return s.size.Load(), nil
	}
	info, err := os.Stat(s.path)
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (s *segment) unlink() error {
	if s.path == "" {
		return nil
	}
	if err := os.Remove(s.path); !errors.Is(err, os.ErrNotExist) {
		return err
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
