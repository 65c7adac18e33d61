package objects

import (
	"context"
	"io"

	"lukechampine.com/blake3"
)

// Sink receives content in order. A run of zeros arrives as its length.
type Sink interface {
	io.Writer
	Zeros(n int64) error
}

// ReadAt reads c like an [io.ReaderAt], and keeps the last few chunks at hand.
func (v *Vault) ReadAt(c Content, p []byte, off int64) (n int, err error) {
	for piece, err := range v.Pieces(c, off, int64(len(p))) {
		if err != nil {
			return n, err
		}
		data, ok := v.chunks.Get(piece.Content)
		if !ok {
			data, err = v.chunk(piece.Content, new(scratch))
			if err != nil {
				return n, err
			}
			v.chunks.Add(piece.Content, data)
		}
		skip := off + int64(n) - piece.Offset
		part := p[n:][:min(int64(len(p)-n), piece.Size-skip)]
		if data == nil {
			clear(part)
		} else {
			copy(part, data[skip:])
		}
		n += len(part)
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// soundChunk reads a chunk without hashing its block. The seal covers every byte of that, and
// the sum says that they are the right ones. If anything is amiss it reports only that: the
// hash must then tell damage, which can be healed, from a block that was made wrong.
func (v *Vault) soundChunk(c Content, tmp *scratch) ([]byte, bool) {
	at, err := v.store.locate(c.Block)
	if err != nil {
		return nil, false
	}
	raw := sized(&tmp.block, int(at.length))
	if _, err := at.seg.file.ReadAt(raw, int64(at.offset)); err != nil {
		return nil, false
	}
	b, err := parseHashed(c.Block, raw)
	if err != nil || b.Kind() != KindChunk {
		return nil, false
	}
	data, err := v.keys.open(b, tmp)
	return data, err == nil && v.keys.isChunk(c, data)
}

// isChunk reports whether data is what c names.
func (k *Keyring) isChunk(c Content, data []byte) bool {
	return int64(len(data)) == c.Size && k.chunkSum(blake3.Sum256(data)) == c.Sum
}

// job is work on one chunk, which may run beside the caller.
type job struct {
	piece Piece
	data  []byte
	tmp   *scratch // where data lies
	err   error
	done  chan struct{} // nil if it ran in the caller
}

// start runs work on a free worker or, with none free or wanted, right here.
func (v *Vault) start(j *job, parallel bool, work func()) *job {
	if parallel {
		select {
		case v.workers <- struct{}{}:
			j.done = make(chan struct{})
			go func() {
				work()
				<-v.workers
				close(j.done)
			}()
			return j
		default:
		}
	}
	work()
	return j
}

func (j *job) wait() error {
	if j.done != nil {
		<-j.done
	}
	return j.err
}

// Stream sends up to n bytes of c, from off, to sink. It opens chunks ahead on
// all processors, in bounded memory.
func (v *Vault) Stream(ctx context.Context, c Content, off, n int64, sink Sink) error {
	end := off + min(n, c.Size)
	var queue []*job
	deliver := func(keep int) error {
		for ; len(queue) > keep; queue = queue[1:] {
			j := queue[0]
			err := j.wait()
			from, to := max(off-j.piece.Offset, 0), min(end-j.piece.Offset, j.piece.Size)
			if err == nil && j.data == nil {
				err = sink.Zeros(to - from)
			} else if err == nil {
				_, err = sink.Write(j.data[from:to])
			}
			j.tmp.release()
			queue[0] = nil
			if err != nil {
				return err
			}
		}
		return context.Cause(ctx)
	}
	for piece, err := range v.Pieces(c, off, n) {
		if err != nil {
			return err
		}
		j := &job{piece: piece, tmp: borrow()}
		queue = append(queue, v.start(j, c.Level > 0, func() { j.data, j.err = v.chunk(piece.Content, j.tmp) }))
		if err := deliver(cap(v.workers) - 1); err != nil {
			return err
		}
	}
	return deliver(0)
}

// Dense returns a sink that writes runs of zeros out in full.
func Dense(w io.Writer) Sink { return dense{w} }

type dense struct{ io.Writer }

func (d dense) Zeros(n int64) error {
	for n > 0 {
		written, err := d.Write(zeros[:min(n, int64(len(zeros)))])
		if err != nil {
			return err
		}
		n -= int64(written)
	}
	return nil
}
