package mount

import (
	"iter"
	"maps"
	"slices"
	"sync"
	"syscall"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// listed is a name in a listing. The entry is zero if the tree does not hold it.
type listed struct {
	fuse.DirEntry
	entry tree.Entry
}

// listing is an open directory. It streams the names as they were at its last
// rewind, so that an offset keeps its meaning while the directory changes.
type listing struct {
	dir *inode

	mu             sync.Mutex
	names          iter.Seq2[listed, error]
	changes, epoch uint64 // the counts at which names was read
	next           func() (listed, error, bool)
	stop           func()
	offset         uint64  // of the name that comes next
	spare          *listed // that name, if it did not fit last time
}

// OpenDir implements [fuse.RawFileSystem].
func (fs *fileSystem) OpenDir(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	ctx, done := fs.call(&in.InHeader, repeatable)
	defer done()
	dir := fs.inode(in.NodeId)
	if err := fs.admit(ctx, dir, thread(in.Pid)); err != nil {
		return fs.status(err)
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.lastID++
	fs.listings[fs.lastID], out.Fh = &listing{dir: dir, stop: func() {}}, fs.lastID
	return fuse.OK
}

// ReleaseDir implements [fuse.RawFileSystem].
func (fs *fileSystem) ReleaseDir(in *fuse.ReleaseIn) {
	fs.mu.Lock()
	l := fs.listings[in.Fh]
	delete(fs.listings, in.Fh)
	fs.mu.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stop()
}

// FsyncDir implements [fuse.RawFileSystem].
func (fs *fileSystem) FsyncDir(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	ctx, done := fs.call(&in.InHeader, storing)
	defer done()
	dir := fs.inode(in.NodeId)
	fs.mu.Lock()
	local := slices.Collect(maps.Values(dir.local))
	fs.mu.Unlock()
	for _, n := range local {
		if err := fs.announce(ctx, n); err != nil {
			return fs.status(err)
		}
	}
	return fs.status(fs.deliver(ctx, true, dir))
}

func (fs *fileSystem) names(dir *inode) (iter.Seq2[listed, error], error) {
	self := listed{DirEntry: fuse.DirEntry{Name: ".", Mode: syscall.S_IFDIR, Ino: dir.layer.number(dir.ino)}}
	first := []listed{self, self}
	first[1].Name = ".."
	local := map[string]bool{}
	fs.mu.Lock()
	for name, n := range dir.local {
		first = append(first, listed{DirEntry: fuse.DirEntry{Name: name, Mode: n.own.Mode, Ino: n.own.Ino}})
		local[name] = true
	}
	fs.mu.Unlock()
	rest := func(func(tree.Entry, error) bool) {}
	switch dir.virtual {
	case virtualTop:
		first = append(first, listed{DirEntry: fuse.DirEntry{Name: virtualViews, Mode: syscall.S_IFDIR}})
	case "":
		s, e, err := fs.entry(dir)
		if err != nil {
			return nil, err
		}
		if up := fold.BasisOf(e).Claims[0].Here.At.Dir; up.Type() == tree.Dir {
			first[1].Ino = dir.layer.number(up)
		}
		copies, err := fs.listCopies(dir.layer, s, e, local)
		if err != nil {
			return nil, err
		}
		first = append(first, copies...)
		rest = s.List(e)
	}
	return func(yield func(listed, error) bool) {
		for _, name := range first {
			if !yield(name, nil) {
				return
			}
		}
		for e, err := range rest {
			if err != nil {
				yield(listed{}, err)
				return
			}
			name := e.Name()
			if !local[name] && !(place{dir, name}).reserved() &&
				!yield(listed{fuse.DirEntry{Name: name, Mode: typeBits(e.Type), Ino: dir.layer.number(e.Ino)}, e}, nil) {
				return
			}
		}
	}, nil
}

// list passes names to add, from an offset, until it is full.
func (fs *fileSystem) list(in *fuse.ReadIn, add func(*listing, listed) bool) (err error) {
	fs.mu.Lock()
	l := fs.listings[in.Fh]
	fs.mu.Unlock()
	ctx, done := fs.call(&in.InHeader, repeatable)
	defer done()
	if err := fs.visit(ctx, l.dir); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if in.Offset == 0 || l.names == nil {
		l.changes, l.epoch, l.next = fs.changes.Load(), fs.foreign.Load(), nil
		l.names, err = fs.names(l.dir)
		if err != nil {
			return err
		}
	}
	if l.next == nil || in.Offset < l.offset {
		l.stop()
		l.next, l.stop = iter.Pull2(l.names)
		l.offset, l.spare = 0, nil
	}
	for ; fs.ctx.Err() == nil; l.offset, l.spare = l.offset+1, nil {
		if l.spare == nil {
			name, err, more := l.next()
			if err != nil {
				l.next = nil
			}
			if err != nil && l.offset > in.Offset { // the kernel counts those before it
				return nil
			}
			if err != nil || !more {
				return err
			}
			l.spare = &name
		}
		if l.offset >= in.Offset && !add(l, *l.spare) {
			return nil
		}
	}
	return fs.ctx.Err()
}

// ReadDir implements [fuse.RawFileSystem].
func (fs *fileSystem) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return fs.status(fs.list(in, func(_ *listing, name listed) bool { return out.AddDirEntry(name.DirEntry) }))
}

// ReadDirPlus implements [fuse.RawFileSystem].
func (fs *fileSystem) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return fs.status(fs.list(in, func(l *listing, name listed) bool {
		found := out.AddDirLookupEntry(name.DirEntry)
		if found == nil || !name.entry.Exists() {
			return found != nil
		}
		p := place{l.dir, name.Name}
		if fs.changes.Load() == l.changes {
			fs.answer(p, name.entry, l.epoch, found)
		} else if fs.lookup(fs.ctx, p, found) != nil {
			*found = fuse.EntryOut{} // the name alone
		}
		return true
	}))
}
