package mount

import (
	"cmp"
	"context"
	"syscall"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// version is a file as a record left it.
type version struct {
	entry   tree.Entry
	content objects.Content
	// unmerged is set while it lacks what others wrote at the same time.
	unmerged bool
	// in is the view that the entry is known to come from, or nil.
	in *source
}

// pendingName is the name of a file that is in no record yet.
type pendingName struct {
	place
	exclusive bool
	// delegated is set if other members have been promised the name.
	delegated bool
}

// origin is how a file that is being created starts. It is zero for any other.
type origin struct {
	pending *pendingName
	entry   tree.Entry // without a pending name, the empty file that its first record made
}

// file is what all the descriptors of an inode share.
type file struct {
	inode *inode
	// These count its handles, and are guarded by fs.mu.
	users, writers int

	mu      waitLock // guards the fields below, and those of its handles
	handles map[*handle]struct{}
	base    *version
	baseAt  uint64 // the count of changes at which base was the newest
	draft   *draft // the writes since base, if any
	pending *pendingName
	release func() // lets gc free the versions that it has open; may be nil
}

// handle is one open of a file.
type handle struct {
	*file
	writes bool // it may
	wrote  bool // it has
	// saw is the version that its next write replaces. If that is not the newest,
	// the write is a conflict.
	saw   *version
	ahead readAhead
}

func (fs *fileSystem) handle(id uint64) *handle {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.handles[id]
}

// lockFile returns n's file, locked, or nil if n is not open.
func (fs *fileSystem) lockFile(ctx context.Context, n *inode) (*file, error) {
	if n == nil {
		return nil, nil
	}
	fs.mu.Lock()
	f := n.file
	fs.mu.Unlock()
	if f == nil {
		return nil, nil
	}
	if err := f.mu.acquire(ctx); err != nil {
		return nil, err
	}
	return f, nil
}

// follow moves a file that has no draft to its newest version.
func (fs *fileSystem) follow(ctx context.Context, f *file) error {
	at := fs.changes.Load()
	if f.draft != nil || f.base != nil && f.baseAt == at {
		return fs.ctx.Err()
	}
	in := fs.top.source()
	s, e, err := fs.entry(f.inode)
	switch {
	case f.base != nil && (e.Nlink == 0 && err == nil || err == syscall.ESTALE): //nolint:errorlint // find returns it bare
		// It keeps the name that it had, under which a write brings it back.
	case err != nil:
		return err
	case f.base != nil && !f.base.unmerged && f.base.entry.Version() == e.Version():
		f.base.entry = e
		f.base.in = in
	default:
		c, err := fs.contentOf(ctx, s, e)
		if err != nil {
			return err
		}
		if f.base == nil || !f.base.unmerged {
			f.base = new(version) // the handles keep the one that they saw
		}
		*f.base = version{entry: e, content: c, in: in}
		fs.keepOpenVersions(f)
	}
	f.baseAt = at
	return nil
}

// keepOpenVersions keeps gc from the versions that f and its handles are at, and from no
// earlier one. It needs f.mu.
func (fs *fileSystem) keepOpenVersions(f *file) {
	contents := []objects.Content{f.base.content}
	for h := range f.handles {
		if h.writes && h.saw != nil {
			contents = append(contents, h.saw.content)
		}
	}
	earlier := f.release
	f.release = fs.view().KeepForReading(contents...)
	if earlier != nil {
		earlier()
	}
}

// Open implements [fuse.RawFileSystem].
func (fs *fileSystem) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	ctx, done := fs.call(&in.InHeader, repeatable)
	defer done()
	n := fs.inode(in.NodeId)
	err := fs.admit(ctx, n, thread(in.Pid))
	if err == nil && in.Flags&(syscall.O_ACCMODE|syscall.O_TRUNC) != syscall.O_RDONLY {
		err = fs.writable(n)
		if err == nil {
			err = fs.checkWritable()
		}
	}
	if err == nil {
		err = fs.open(ctx, n, in.Flags, origin{}, out)
	}
	return fs.status(err)
}

func (fs *fileSystem) open(ctx context.Context, n *inode, flags uint32, from origin, out *fuse.OpenOut) error {
	h, err := fs.attach(ctx, n, flags, from)
	if err != nil {
		return err
	}
	out.OpenFlags = fuse.FOPEN_KEEP_CACHE
	if !h.writes {
		out.OpenFlags |= fuse.FOPEN_NOFLUSH
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.lastID++
	fs.handles[fs.lastID], out.Fh = h, fs.lastID
	return nil
}

// attach returns a new handle, which the caller must detach.
func (fs *fileSystem) attach(ctx context.Context, n *inode, flags uint32, from origin) (*handle, error) {
	fs.mu.Lock()
	if n.file == nil {
		n.file = &file{inode: n, handles: map[*handle]struct{}{}}
	}
	h := &handle{file: n.file, writes: flags&(syscall.O_ACCMODE|syscall.O_TRUNC) != syscall.O_RDONLY || from.pending != nil}
	h.users++
	if h.writes {
		h.writers++
	}
	removed := n.removed
	fs.mu.Unlock()

	if err := h.mu.acquire(ctx); err != nil {
		fs.detachFor(ctx, h)
		return nil, err
	}
	if from.pending != nil {
		h.pending, h.base, h.draft = from.pending, &version{}, fs.newDraft(objects.Content{})
	} else if from.entry.Exists() && h.base == nil {
		h.base = &version{entry: from.entry}
		h.saw = h.base
	}
	err := fs.follow(ctx, h.file)
	if err == nil {
		err = fs.refusePurged(h.file)
	}
	if err == nil && h.writes && h.pending == nil && h.base.entry.Nlink == 0 && !removed {
		err = syscall.ESTALE // another member has just removed it: the kernel looks again
	}
	h.saw = cmp.Or(h.saw, h.base)
	h.handles[h] = struct{}{}
	if err == nil && flags&syscall.O_TRUNC != 0 {
		err = fs.edit(ctx, h, false, func(d *draft) error { return d.truncate(0) })
	}
	h.mu.Unlock()
	if err != nil {
		fs.detachFor(ctx, h)
		return nil, err
	}
	return h, nil
}

// refusePurged is for a new handle, which would share the version that the others opened before
// it was purged. It needs f.mu.
func (fs *fileSystem) refusePurged(f *file) error {
	if len(f.handles) == 0 || f.draft != nil {
		return nil
	}
	s, err := fs.state(f.inode.layer)
	if err == nil && s.Folded().Source.Purged.HidesEntry(f.base.entry) {
		return fold.ErrPurged
	}
	return err
}

// detachFor detaches h for a call, which does not wait for the file's lock once it is to end.
func (fs *fileSystem) detachFor(ctx context.Context, h *handle) {
	if ctx.Err() != nil {
		go fs.detach(h)
	} else {
		fs.detach(h)
	}
}

// detach drops what could not be committed, once nothing has the file open.
func (fs *fileSystem) detach(h *handle) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.handles, h)
	fs.mu.Lock()
	defer fs.mu.Unlock()
	h.users--
	if h.writes {
		h.writers--
	}
	if h.users > 0 {
		return
	}
	n := h.inode
	if h.release != nil {
		h.release()
	}
	if h.draft != nil {
		h.draft.close()
	}
	if n.own != nil && !n.removed {
		if h.pending != nil {
			h.pending.unlinkLocal()
			fs.dropName(h.pending.place)
		}
		n.own = nil
		fs.dropData(n)
	}
	h.draft = nil
	h.pending = nil
	n.file = nil
	fs.drop(n)
}

// Flush runs at each close of a descriptor.
func (fs *fileSystem) Flush(_ <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	ctx, done := fs.call(&in.InHeader, storing)
	defer done()
	h := fs.handle(in.Fh)
	if !h.writes {
		return fuse.OK
	}
	if err := h.mu.acquire(ctx); err != nil {
		return fs.status(err)
	}
	// A shell opens a file, copies the descriptor and closes the first, all before
	// it writes. Nobody should see the file empty for that.
	early := h.draft != nil && h.draft.size == 0
	h.mu.Unlock()
	if early && holdsOpen(in.Pid, h.inode.layer.number(h.inode.ino)) {
		return fuse.OK
	}
	return fs.status(fs.flush(ctx, h, false))
}

// Fsync implements [fuse.RawFileSystem].
func (fs *fileSystem) Fsync(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	ctx, done := fs.call(&in.InHeader, storing)
	defer done()
	return fs.status(fs.flush(ctx, fs.handle(in.Fh), true))
}

// Release commits what was written through a mapping after the last close. It
// comes late, so it leaves the draft to any writer who has the file open by now.
func (fs *fileSystem) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	fs.mu.Lock()
	h := fs.handles[in.Fh]
	delete(fs.handles, in.Fh)
	fs.mu.Unlock()
	h.mu.Lock()
	if v := h.inode.layer.source().view; !h.writes && h.base != nil { // here, since the kernel serves most reads itself
		v.NoteRead(h.base.entry)
	}
	delete(h.handles, h)
	last := h.writes
	for other := range h.handles {
		last = last && !other.writes
		if !last {
			break
		}
	}
	if last {
		if _, err := fs.commit(fs.ctx, h.file); err != nil && fs.ctx.Err() == nil {
			fs.log.Error("cannot store a file that was closed", "error", err)
		}
	}
	h.mu.Unlock()
	fs.detach(h)
	if last {
		fs.resumeSave(fs.ctx, h.inode.ino)
	}
}
