package mount

import (
	"context"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// begin starts a draft on the version that h saw, or for an append on the newest.
func (fs *fileSystem) begin(ctx context.Context, h *handle, appending bool) error {
	if err := fs.follow(ctx, h.file); err != nil {
		return err
	}
	n := h.inode
	if appending {
		h.saw = h.base
	}
	now, err := fs.stat(n)
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if h.saw != h.base {
		h.base = h.saw
		fs.dropData(n)
	}
	if n.own == nil {
		a := fs.attr(n, h.base.entry)
		if err == nil {
			a.Nlink = now.Nlink
		}
		n.own = &a
	}
	h.draft = fs.newDraft(h.base.content)
	return nil
}

// edit changes the draft of h's file. It needs h.mu.
func (fs *fileSystem) edit(ctx context.Context, h *handle, appending bool, change func(*draft) error) error {
	if err := fs.ctx.Err(); err != nil {
		return err
	}
	if h.draft == nil {
		if err := fs.begin(ctx, h, appending); err != nil {
			return err
		}
	}
	if err := change(h.draft); err != nil {
		return err
	}
	h.wrote = true
	h.draft.appends = h.draft.appends && appending
	n, now := h.inode, time.Now()
	fs.mu.Lock()
	defer fs.mu.Unlock()
	setSize(n.own, h.draft.size)
	n.own.SetTimes(nil, &now, &now)
	n.ownRead = false
	return nil
}

// Write implements [fuse.RawFileSystem].
func (fs *fileSystem) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	ctx, done := fs.call(&in.InHeader, storing)
	defer done()
	h, offset := fs.handle(in.Fh), int64(in.Offset)
	appending := in.Flags&syscall.O_APPEND != 0 && in.WriteFlags&fuse.WRITE_CACHE == 0
	if err := h.mu.acquire(ctx); err != nil {
		return 0, fs.status(err)
	}
	defer h.mu.Unlock()
	err := fs.edit(ctx, h, appending, func(d *draft) error {
		if appending && offset != d.size { // the kernel went by a size that has changed
			offset = d.size
			fs.mu.Lock()
			fs.dropData(h.inode)
			fs.mu.Unlock()
		}
		return d.write(data, offset)
	})
	if err != nil {
		return 0, fs.status(err)
	}
	return uint32(len(data)), fuse.OK
}

// truncate joins the writes of a descriptor. By name, it takes effect at once.
func (fs *fileSystem) truncate(ctx context.Context, n *inode, in *fuse.SetAttrIn, size int64) (err error) {
	id, open := in.GetFh()
	h := fs.handle(id)
	open = open && h != nil
	if !open {
		h, err = fs.attach(ctx, n, syscall.O_WRONLY, origin{})
		if err != nil {
			return err
		}
		defer fs.detachFor(ctx, h)
	}
	if err := h.mu.acquire(ctx); err != nil {
		return err
	}
	err = fs.edit(ctx, h, false, func(d *draft) error { return d.truncate(size) })
	h.mu.Unlock()
	if err != nil || open {
		return err
	}
	return fs.flush(ctx, h, false)
}

// Fallocate can only extend a file: no space is set aside.
func (fs *fileSystem) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	ctx, done := fs.call(&in.InHeader, storing)
	defer done()
	const keepSize = 1
	if in.Mode == keepSize {
		return fuse.OK
	}
	if in.Mode != 0 {
		return fuse.Status(syscall.EOPNOTSUPP)
	}
	h := fs.handle(in.Fh)
	if err := h.mu.acquire(ctx); err != nil {
		return fs.status(err)
	}
	defer h.mu.Unlock()
	return fs.status(fs.edit(ctx, h, false, func(d *draft) error {
		if end := int64(in.Offset + in.Length); end > d.size {
			return d.truncate(end)
		}
		return nil
	}))
}

// CopyFileRange shares the blocks of a file that is copied from its start, as `cp`
// does. The kernel copies anything else itself.
func (fs *fileSystem) CopyFileRange(_ <-chan struct{}, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	ctx, done := fs.call(&in.InHeader, storing)
	defer done()
	const most = 1 << 30
	from, to, offset := fs.handle(in.FhIn), fs.handle(in.FhOut), int64(in.OffIn)
	if err := from.mu.acquire(ctx); err != nil {
		return 0, fs.status(err)
	}
	err := fs.follow(ctx, from.file)
	source := *from.base
	clean := from.draft == nil
	from.mu.Unlock()
	if err != nil {
		return 0, fs.status(err)
	}
	if !clean || in.OffIn != in.OffOut || from.inode.layer.source().view.Key() != fs.view().Key() {
		return 0, fuse.Status(syscall.EOPNOTSUPP)
	}
	n := min(source.content.Size-offset, int64(min(in.Len, most)))
	if n <= 0 {
		return 0, fuse.OK
	}
	if err := to.mu.acquire(ctx); err != nil {
		return 0, fs.status(err)
	}
	defer to.mu.Unlock()
	if err := fs.edit(ctx, to, false, func(d *draft) error { return d.share(source, offset, n) }); err != nil {
		return 0, fs.status(err)
	}
	return uint32(n), fuse.OK
}

// share adds n bytes of source to a draft that holds just those before them.
func (d *draft) share(source version, offset, n int64) error {
	if d.size != offset || d.keep != offset || len(d.spans) > 0 || offset > 0 && d.base != source.content {
		return syscall.EOPNOTSUPP
	}
	releaseOld := d.release
	d.release = d.fs.view().KeepForWriting(source.content)
	releaseOld()
	d.base = source.content
	d.readableIn = nil
	d.source = source.entry
	d.keep = offset + n
	d.size = offset + n
	d.cut = true
	return nil
}
