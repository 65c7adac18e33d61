package mount

import (
	"sync"
)

const pageSize = 16 << 10

type page [pageSize]byte

var sparePages = sync.Pool{New: func() any { return new(page) }}

// pages holds bytes at their offsets in a file, and takes memory only near those. A page is used
// again as it is, so only what was written may be read.
type pages map[int64]*page

func (all pages) size() int64 { return int64(len(all)) * pageSize }

// WriteAt implements [io.WriterAt].
func (all pages) WriteAt(p []byte, offset int64) (n int, _ error) {
	for n < len(p) {
		at := offset + int64(n)
		if all[at/pageSize] == nil {
			all[at/pageSize] = sparePages.Get().(*page)
		}
		n += copy(all[at/pageSize][at%pageSize:], p[n:])
	}
	return n, nil
}

// ReadAt implements [io.ReaderAt].
func (all pages) ReadAt(p []byte, offset int64) (n int, _ error) {
	for n < len(p) {
		at := offset + int64(n)
		n += copy(p[n:], all[at/pageSize][at%pageSize:])
	}
	return n, nil
}

func (all pages) free() {
	for _, p := range all {
		sparePages.Put(p)
	}
	clear(all)
}
