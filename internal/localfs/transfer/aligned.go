package transfer

import (
	"context"
	"math"
	"sync"

	"example.org/ivy/objects"
)

// stride is the size and alignment of the writes to a large file. The kernel takes those in
// large pages, at three fifths of the cost of the same bytes in chunks.
const stride = 512 << 10

var stridePool = sync.Pool{New: func() any { return new([stride]byte) }}

// streamAligned is [Session.stream] for the whole of a large file.
func (s *Session) streamAligned(ctx context.Context, it *item, sink objects.Sink) error {
	room := stridePool.Get().(*[stride]byte)
	defer stridePool.Put(room)
	aligned := &alignedSink{to: sink, held: room[:0]}
	if err := s.stream(ctx, it, math.MaxInt64, aligned); err != nil {
		return err
	}
	return aligned.flush()
}

// alignedSink holds bytes back until they reach a multiple of stride, or a hole.
type alignedSink struct {
	to   objects.Sink
	held []byte
	end  int64 // the offset after them
}

func (a *alignedSink) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		n := min(len(p)-written, int(stride-a.end%stride))
		a.held = append(a.held, p[written:][:n]...)
		a.end += int64(n)
		written += n
		if a.end%stride == 0 {
			err = a.flush()
		}
	}
	return written, err
}

func (a *alignedSink) Zeros(n int64) error {
	if err := a.flush(); err != nil {
		return err
	}
	a.end += n
	return a.to.Zeros(n)
}

func (a *alignedSink) flush() error {
	if len(a.held) == 0 { // an empty write would pass for the end of a hole
		return nil
	}
	_, err := a.to.Write(a.held)
	a.held = a.held[:0]
	return err
}
