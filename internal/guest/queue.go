package guest

import (
	"bytes"
	"context"
	"io"

	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/share"
	"example.org/ivy/tree"
)

const (
	// A file under smallFile bytes comes in a batch. Any other is streamed.
	smallFile = 1 << 20
	batchSize = 4 << 20
	// ahead is how many batches are asked for beyond the one in use.
	ahead = 2
)

// queue has the small files that are expected, in order.
type queue struct {
	batches []*batchOf
	places  map[tree.Path]place
	dropped int // the batches before this one hold no bytes any more
}

type place struct{ batch, index int }

// batchOf is the files of one request.
type batchOf struct {
	files []transfer.Wanted
	size  int64

	// These are set once it is asked for, and bodies and err may be read once done is closed.
	cancel   context.CancelFunc
	done     chan struct{}
	requests []*request
	bodies   []*bytes.Buffer
	err      error
}

// Expect says which files [Tree.Fetch] will be asked for, in order.
func (t *Tree) Expect(files []transfer.Wanted) {
	t.queue.dropBefore(len(t.queue.batches))
	q := queue{places: map[tree.Path]place{}}
	var last *batchOf
	for _, f := range files {
		if f.Size >= smallFile {
			continue
		}
		if last == nil || len(last.files) == share.MaxParts || last.size+f.Size > batchSize {
			last = &batchOf{}
			q.batches = append(q.batches, last)
		}
		q.places[f.Path] = place{len(q.batches) - 1, len(last.files)}
		last.files = append(last.files, f)
		last.size += f.Size
	}
	t.queue = q
}

func (q *queue) dropBefore(n int) {
	for ; q.dropped < n; q.dropped++ {
		if b := q.batches[q.dropped]; b.cancel != nil {
			b.cancel()
		}
		q.batches[q.dropped] = nil
	}
}

func (t *Tree) start(b *batchOf) {
	if b.done != nil {
		return
	}
	space := make([]byte, b.size)
	for _, f := range b.files {
		body := bytes.NewBuffer(space[:0:f.Size])
		space = space[f.Size:]
		b.bodies = append(b.bodies, body)
		b.requests = append(b.requests, t.request(transfer.Prefix{Path: f.Path}, body))
	}
	ctx, cancel := context.WithCancel(t.ctx)
	b.cancel, b.done = cancel, make(chan struct{})
	go func() {
		defer close(b.done)
		b.err = t.read(ctx, b.requests...)
	}()
}

// Fetch writes a file from the end of have. If the file starts otherwise, it calls restart,
// and writes all of it.
func (t *Tree) Fetch(ctx context.Context, have transfer.Prefix, restart func() error, w io.Writer) error {
	q := &t.queue
	at, expected := q.places[have.Path]
	if !expected || at.batch < q.dropped || have.Size > 0 {
		r := t.request(have, w)
		r.restart = restart
		return t.readOne(ctx, r)
	}
	q.dropBefore(at.batch)
	for _, b := range q.batches[at.batch:min(at.batch+1+ahead, len(q.batches))] {
		t.start(b)
	}
	b := q.batches[at.batch]
	select {
	case <-b.done:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if b.err != nil {
		return b.err
	}
	if err := b.requests[at.index].err; err != nil {
		return err
	}
	_, err := w.Write(b.bodies[at.index].Bytes())
	return err
}
