package client

import (
	"io"
	"io/fs"
	"sync"
	"syscall"
)

// directory is an open directory. It is listed when it is first read.
type directory struct {
	fs   *FS
	name string
	info fileInfo

	mu             sync.Mutex
	listed, closed bool
	rest           []fs.DirEntry
}

func (d *directory) Stat() (fs.FileInfo, error) { return d.info, nil }

func (d *directory) Read([]byte) (int, error) { return 0, pathError("read", d.name, syscall.EISDIR) }

func (d *directory) ReadDir(n int) (entries []fs.DirEntry, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return nil, pathError("readdir", d.name, fs.ErrClosed)
	}
	if !d.listed {
		d.rest, err = d.fs.ReadDir(d.name)
		if err != nil {
			return nil, err
		}
		d.listed = true
	}
	if n > 0 && len(d.rest) == 0 {
		return nil, io.EOF
	}
	if n <= 0 || n > len(d.rest) {
		n = len(d.rest)
	}
	entries, d.rest = d.rest[:n:n], d.rest[n:]
	return entries, nil
}

func (d *directory) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return pathError("close", d.name, fs.ErrClosed)
	}
	d.closed, d.rest = true, nil
	return nil
}
