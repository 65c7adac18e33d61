package objects

import (
	"slices"
	"sync"
)

// scratch is memory for one block and its body. A new one gives results that a caller
// may keep. A borrowed one is used again, so that a stream makes little garbage.
type scratch struct{ block, body []byte }

var scratchPool = sync.Pool{New: func() any { return new(scratch) }}

func borrow() *scratch      { return scratchPool.Get().(*scratch) }
func (s *scratch) release() { scratchPool.Put(s) }

// sized returns n bytes of *buf, with any content, growing it if need be.
func sized(buf *[]byte, n int) []byte {
	*buf = slices.Grow((*buf)[:0], n)[:n]
	return *buf
}
