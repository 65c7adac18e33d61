package objects

import (
	"bytes"
	"context"
	"io"
	"os"
	"sync"
	"syscall"

	"example.org/ivy/internal/fault"
	"lukechampine.com/blake3"
)

type buffer [4 * maxChunk]byte

var bufferPool = sync.Pool{New: func() any { return new(buffer) }}

// Writer builds the content of one file in bounded memory: it cuts, while other
// processors hash, compress, seal and append. Equal bytes give the same [Sum],
// whichever methods supplied them, unless [Vault.NewEditor] made the writer or what it
// copies. The first error ends all further work.
type Writer struct {
	ctx context.Context
	v   *Vault
	err error

	purpose purpose

	buf        *buffer
	spare      *buffer // the buffer before buf, which jobs may still be reading
	spareJobs  int     // how many of the queued jobs those are
	start, end int     // buf[start:end] is not yet cut
	size       int64
	hole       int64 // zeros since the last piece; if any, nothing is uncut

	queue  []*job
	levels [][]Content // for each level, the pieces not yet in a list
}

// NewWriter starts an empty file. The caller must call [Writer.Close].
func (v *Vault) NewWriter(ctx context.Context) *Writer {
	return &Writer{ctx: ctx, v: v, buf: bufferPool.Get().(*buffer)}
}

// Write adds p.
func (w *Writer) Write(p []byte) (int, error) {
	n, err := w.ReadFrom(bytes.NewReader(p))
	return int(n), err
}

// ReadFrom adds all that r holds.
func (w *Writer) ReadFrom(r io.Reader) (total int64, err error) {
	for w.err == nil {
		if w.end == len(w.buf) {
			w.cutAll()
			if w.err != nil {
				break
			}
			w.swapBuffers()
		}
		n, err := r.Read(w.buf[w.end:])
		w.end += n
		total += int64(n)
		w.grow(int64(n))
		if err == io.EOF { // an error that wraps EOF is a stream cut short
			break
		}
		w.fail(err)
	}
	return total, w.err
}

// Zeros adds n zeros, in constant time.
func (w *Writer) Zeros(n int64) error {
	for n > 0 && w.err == nil {
		w.cutAll()
		if w.hole > 0 {
			w.hole += n
			w.grow(n)
			break
		}
		step := min(n, int64(len(zeros)))
		_, _ = w.Write(zeros[:step]) // kept in w.err
		n -= step
	}
	return w.err
}

// Copy adds up to n bytes of c, from off. It reads only the chunks at the edges
// of that range; the rest are shared.
func (w *Writer) Copy(c Content, off, n int64) error {
	end := min(off+min(n, c.Size), c.Size)
	if w.purpose == writing {
		w.copy(Piece{Content: c}, off, end)
	} else {
		w.share(Piece{Content: c}, off, end)
	}
	return w.err
}

func (w *Writer) copy(p Piece, from, to int64) {
	lo, hi := max(from, p.Offset), min(to, p.Offset+p.Size)
	if lo >= hi || w.err != nil {
		return
	}
	// A piece would be cut here again if it starts at a cut and the byte after
	// it is copied too.
	if lo == p.Offset && p.Offset+p.Size < to && w.atCut(p.Level) {
		w.v.store.spareContent(p.Content)
		w.grow(p.Size)
		w.add(p.Content)
		return
	}
	if p.Level > 0 {
		pieces, err := w.v.list(p.Content)
		w.fail(err)
		for _, child := range pieces {
			w.copy(Piece{child, p.Offset}, from, to)
			p.Offset += child.Size
		}
		return
	}
	tmp := borrow()
	defer tmp.release()
	switch data, err := w.v.chunk(p.Content, tmp); {
	case err != nil:
		w.fail(err)
	case data == nil:
		_ = w.Zeros(hi - lo) // kept in w.err
	default:
		_, _ = w.Write(data[lo-p.Offset : hi-p.Offset])
	}
}

// atCut reports whether a piece of this level could start here.
func (w *Writer) atCut(level uint8) bool {
	w.cutAll()
	if w.start < w.end || w.hole > 0 {
		return false
	}
	w.drain(0)
	for _, pieces := range w.levels[:min(int(level), len(w.levels))] {
		if len(pieces) > 0 {
			return false
		}
	}
	return true
}

// Close stores what is left and returns the content. Every later call fails.
func (w *Writer) Close() (Content, error) {
	if w.buf == nil {
		return Content{}, w.err
	}
	defer w.fail(os.ErrClosed)
	if w.purpose != writing {
		w.cutTail()
	}
	w.cutHere()
	bufferPool.Put(w.buf)
	if w.spare != nil {
		bufferPool.Put(w.spare)
	}
	w.buf, w.spare = nil, nil
	root := w.finish()
	if w.err != nil {
		return Content{}, w.err
	}
	return root, nil
}

func (w *Writer) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

func (w *Writer) grow(n int64) {
	if n > MaxFileSize-w.size {
		w.fail(fault.Usage.Errorf("a file holds at most %d bytes: %w", int64(MaxFileSize), syscall.EFBIG))
		return
	}
	w.size += n
	w.fail(context.Cause(w.ctx))
}

// cutAll turns as much of the buffer into pieces as can be decided.
func (w *Writer) cutAll() {
	for w.start < w.end && w.err == nil {
		rest := w.buf[w.start:w.end]
		if n := leadingZeros(rest); n >= len(zeros) || (n > 0 && w.hole > 0) {
			w.hole += int64(n)
			w.start += n
			continue
		}
		w.endHole()
		n := w.v.keys.cut(rest)
		if n == 0 {
			return
		}
		w.store(n, true)
	}
}

func (w *Writer) endHole() {
	if w.hole > 0 {
		w.queue = append(w.queue, &job{piece: Piece{Content: w.v.keys.hole(w.hole)}})
		w.hole = 0
	}
}

// store makes a chunk of the next n bytes.
func (w *Writer) store(n int, parallel bool) {
	data, j := w.buf[w.start:][:n], &job{}
	w.start += n
	w.drain(cap(w.v.workers) - 1)
	w.queue = append(w.queue, w.v.start(j, parallel, func() { j.piece.Content, j.err = w.chunkOf(data) }))
}

// chunkOf stores data as one chunk. It may run beside the writer's caller.
func (w *Writer) chunkOf(data []byte) (c Content, err error) {
	hash := blake3.Sum256(data)
	c.Size, c.Sum = int64(len(data)), w.v.keys.chunkSum(hash)
	c.Block, err = w.put(c.Sum, KindChunk, nil, data, &hash)
	return c, err
}

// put stores a piece. One that later appends replace is not worth a key in the index.
func (w *Writer) put(sum Sum, kind Kind, links []Link, body []byte, hash *[32]byte) (ID, error) {
	if w.purpose == appending && len(body) < minChunk {
		return w.v.put(kind, links, body, hash)
	}
	return w.v.putPiece(sum, kind, links, body, hash)
}

// drain collects finished pieces, oldest first, until at most keep are queued.
func (w *Writer) drain(keep int) {
	for ; len(w.queue) > keep; w.queue = w.queue[1:] {
		w.fail(w.queue[0].wait())
		w.add(w.queue[0].piece.Content)
		w.spareJobs = max(w.spareJobs-1, 0)
	}
}

// swapBuffers moves the uncut bytes to the start of the other buffer.
func (w *Writer) swapBuffers() {
	w.drain(len(w.queue) - w.spareJobs)
	if w.spare == nil {
		w.spare = bufferPool.Get().(*buffer)
	}
	w.end = copy(w.spare[:], w.buf[w.start:w.end])
	w.start = 0
	w.buf, w.spare = w.spare, w.buf
	w.spareJobs = len(w.queue)
}
