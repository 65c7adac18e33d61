package mount

import (
	"context"
	"io"
	"syscall"

	"example.org/ivy/objects"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// The stretch that is fetched ahead of a sequential reader doubles between these.
const (
	minAhead = 1 << 20
	maxAhead = 32 << 20
)

// readAhead follows the reads of one handle.
type readAhead struct {
	next   int64 // where a sequential reader goes on
	until  int64 // the end of what was asked for
	window int64
}

// plan returns the range to fetch for a read of n bytes. It is empty for most.
func (r *readAhead) plan(offset, n int64) (from, length int64) {
	// The kernel's own read-ahead arrives slightly out of order.
	if offset < r.next-minAhead || offset > r.next+minAhead {
		*r = readAhead{next: offset + n}
		return 0, 0
	}
	r.next = max(r.next, offset+n)
	if r.until-r.next > r.window/2 {
		return 0, 0
	}
	from = max(r.until, offset)
	r.window = min(max(2*r.window, minAhead), maxAhead)
	r.until = r.next + r.window
	return from, r.until - from
}

// Read implements [fuse.RawFileSystem].
func (fs *fileSystem) Read(_ <-chan struct{}, in *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	ctx, done := fs.call(&in.InHeader, reading)
	defer done()
	n, err := fs.read(ctx, fs.handle(in.Fh), buf[:in.Size], int64(in.Offset))
	if err != nil {
		return nil, fs.status(err)
	}
	return fuse.ReadResultData(buf[:n]), fuse.OK
}

func (fs *fileSystem) read(ctx context.Context, h *handle, p []byte, offset int64) (int, error) {
	if err := h.mu.acquire(ctx); err != nil {
		return 0, err
	}
	if err := fs.follow(ctx, h.file); err != nil {
		h.mu.Unlock()
		return 0, err
	}
	if h.writes && h.saw != h.base {
		for other := range h.handles { // they share the kernel's pages
			other.saw = h.base
		}
	}
	if h.draft != nil {
		defer h.mu.Unlock()
		return h.draft.read(ctx, p, offset)
	}
	c, e, l := h.base.content, h.base.entry, h.inode.layer
	from, length := h.ahead.plan(offset, int64(len(p)))
	h.mu.Unlock()
	if length > 0 && from < c.Size && c.Level > 0 {
		l.source().view.Home.Go(func(context.Context) {
			_ = l.source().fetch.Prefetch(fs.ctx, c, from, length) // the read itself reports what is missing
		})
	} else if offset == 0 && c.Level == 0 && !c.Block.IsZero() && !l.source().view.Has(c.Block) {
		l.source().view.Home.Go(func(context.Context) {
			if s, err := fs.state(l); err == nil {
				_ = l.source().fetch.Neighbours(fs.ctx, s, e) // nobody has asked for them yet
			}
		})
	}
	n, err := l.source().fetch.Vault(ctx).ReadAt(c, p, offset)
	if err == io.EOF { //nolint:errorlint // an error that wraps EOF is a stream cut short
		err = nil
	}
	return n, err
}

// Lseek finds holes. A file with a draft counts as having none.
func (fs *fileSystem) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	ctx, done := fs.call(&in.InHeader, repeatable)
	defer done()
	h, offset, wantHole := fs.handle(in.Fh), int64(in.Offset), in.Whence == unix.SEEK_HOLE
	if err := h.mu.acquire(ctx); err != nil {
		return fs.status(err)
	}
	err := fs.follow(ctx, h.file)
	c := h.base.content
	size := c.Size
	if h.draft != nil {
		c, size = objects.Content{}, h.draft.size
	}
	h.mu.Unlock()
	if err != nil {
		return fs.status(err)
	}
	if offset < 0 || offset >= size {
		return fuse.Status(syscall.ENXIO)
	}
	for piece, err := range h.inode.layer.source().fetch.Vault(ctx).Pieces(c, offset, size-offset) {
		if err != nil || piece.Block.IsZero() == wantHole {
			out.Offset = uint64(max(offset, piece.Offset))
			return fs.status(err)
		}
	}
	out.Offset = uint64(offset)
	if wantHole {
		out.Offset = uint64(size)
	} else if c.Size > 0 {
		return fuse.Status(syscall.ENXIO)
	}
	return fuse.OK
}
