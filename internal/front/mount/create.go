package mount

import (
	"context"
	"errors"
	"syscall"
	"time"

	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// claim returns the path of p, for other members to keep clear.
func (fs *fileSystem) claim(p place) ([]tree.Path, error) {
	m, err := fs.now(p.dir.layer)
	if err != nil {
		return nil, err
	}
	dir, err := fs.dir(m, p.dir)
	return []tree.Path{dir.Path.Join(p.name)}, err
}

// add puts what build makes at p, and answers the kernel with it.
func (fs *fileSystem) add(ctx context.Context, p place, exclusive bool, out *fuse.EntryOut, build func(*tree.Txn, tree.New) (tree.Entry, error)) (err error) {
	var claims []tree.Path
	if exclusive {
		claims, err = fs.claim(p)
		if err != nil {
			return err
		}
	}
	var e tree.Entry
	var epoch uint64
	err = fs.change(ctx, claims, []*inode{p.dir}, func(tx *tree.Txn) error {
		dir, err := fs.dir(fs.during(tx), p.dir)
		if err == nil && dir.Nlink == 0 {
			return syscall.ENOENT
		}
		epoch = fs.foreign.Load()
		if err == nil {
			e, err = build(tx, tree.New{Dir: dir, Name: p.name, Exclusive: exclusive})
		}
		return err
	})
	if err == nil {
		fs.answer(p, e, epoch, out)
	}
	return err
}

// prepare returns the place and attributes of something new.
func (fs *fileSystem) prepare(in *fuse.InHeader, name string, mode uint32) (p place, a fuse.Attr, err error) {
	p = place{fs.inode(in.NodeId), name}
	err = fs.writable(p.dir)
	if err == nil && len(name) > tree.MaxName {
		err = syscall.ENAMETOOLONG
	}
	if err == nil {
		a, err = fs.newAttr(p.dir, in.Owner, mode)
	}
	return p, a, err
}

// Mkdir implements [fuse.RawFileSystem].
func (fs *fileSystem) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	ctx, done := fs.call(&in.InHeader, repeatable)
	defer done()
	p, a, err := fs.prepare(&in.InHeader, name, syscall.S_IFDIR|in.Mode&permissions)
	if err != nil {
		return fs.status(err)
	}
	return fs.status(fs.add(ctx, p, true, out, func(tx *tree.Txn, n tree.New) (tree.Entry, error) {
		n.Attrs = fs.initial(a)
		return tx.Mkdir(n)
	}))
}

// Symlink implements [fuse.RawFileSystem].
func (fs *fileSystem) Symlink(_ <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	ctx, done := fs.call(in, repeatable)
	defer done()
	p, a, err := fs.prepare(in, name, syscall.S_IFLNK|0o777)
	if err != nil {
		return fs.status(err)
	}
	return fs.status(fs.add(ctx, p, true, out, func(tx *tree.Txn, n tree.New) (tree.Entry, error) {
		n.Attrs = fs.initial(a)
		return tx.Symlink(n, target)
	}))
}

// Link implements [fuse.RawFileSystem].
func (fs *fileSystem) Link(_ <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	ctx, done := fs.call(&in.InHeader, repeatable)
	defer done()
	p, n := place{fs.inode(in.NodeId), name}, fs.inode(in.Oldnodeid)
	if n.layer != p.dir.layer {
		return fuse.EXDEV
	}
	if err := fs.writable(p.dir, n); err != nil {
		return fs.status(err)
	}
	if fs.linkSpecial(p, n, out) {
		return fuse.OK
	}
	if _, err := fs.commitInode(ctx, n); err != nil { // the new name must not show an older content
		return fs.status(err)
	}
	return fs.status(fs.link(ctx, p, n, out))
}

func (fs *fileSystem) link(ctx context.Context, p place, n *inode, out *fuse.EntryOut) error {
	began := time.Now()
	var from place
	fs.mu.Lock()
	if len(n.places) > 0 && isBackup(p.name) {
		from = n.places[0]
	}
	fs.mu.Unlock()
	var backup *aside
	err := fs.add(ctx, p, true, out, func(tx *tree.Txn, to tree.New) (tree.Entry, error) {
		e, err := fs.find(fs.during(tx), n)
		if err != nil {
			return e, err
		}
		if e.Nlink == 0 {
			return e, syscall.ENOENT
		}
		linked, err := tx.Link(to, e)
		if from.dir != nil {
			backup = movedIn(tx, e, from, p)
		}
		return linked, err
	})
	if err != nil {
		return err
	}
	fs.mu.Lock()
	fs.noteAside(backup)
	fs.mu.Unlock()
	fs.noteFilled(ctx, began, p, n)
	return nil
}

func (fs *fileSystem) addFile(ctx context.Context, p place, a fuse.Attr, exclusive bool, out *fuse.EntryOut) (e tree.Entry, err error) {
	err = fs.add(ctx, p, exclusive, out, func(tx *tree.Txn, n tree.New) (_ tree.Entry, err error) {
		n.Attrs = fs.initial(a)
		e, err = tx.Create(n, objects.Content{})
		return e, err
	})
	return e, err
}

// Mknod implements [fuse.RawFileSystem].
func (fs *fileSystem) Mknod(_ <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	ctx, done := fs.call(&in.InHeader, repeatable)
	defer done()
	p, a, err := fs.prepare(&in.InHeader, name, in.Mode)
	if err != nil {
		return fs.status(err)
	}
	if a.IsRegular() {
		_, err := fs.addFile(ctx, p, a, true, out)
		return fs.status(err)
	}
	if err := fs.checkWritable(); err != nil {
		return fs.status(err)
	}
	a.Rdev = in.Rdev
	_, err = fs.addLocal(p, a, out)
	return fs.status(err)
}

// Create implements [fuse.RawFileSystem].
func (fs *fileSystem) Create(_ <-chan struct{}, in *fuse.CreateIn, base string, out *fuse.CreateOut) fuse.Status {
	ctx, done := fs.call(&in.InHeader, repeatable)
	defer done()
	p, a, err := fs.prepare(&in.InHeader, base, syscall.S_IFREG|in.Mode&permissions)
	if err != nil {
		return fs.status(err)
	}
	began := time.Now()
	name := &pendingName{place: p, exclusive: in.Flags&syscall.O_EXCL != 0}
	err = fs.createFile(ctx, name, a, in.Flags, out)
	if errors.Is(err, syscall.EEXIST) && !name.exclusive {
		err = syscall.ESTALE // it has just arrived: the kernel looks again, and opens it
	}
	if err == nil {
		fs.noteFilled(ctx, began, p)
	}
	return fs.status(err)
}

// createFile keeps the name to itself until the first close, and so saves a record,
// unless somebody else could be looking.
func (fs *fileSystem) createFile(ctx context.Context, name *pendingName, a fuse.Attr, flags uint32, out *fuse.CreateOut) error {
	if err := fs.visit(ctx, name.dir); err != nil {
		return err
	}
	switch {
	case fs.set.hasSibling(fs):
	case !fs.connected(ctx):
		_, err := fs.createPending(name, a, flags, out)
		return err
	default:
		if covered, err := fs.createDelegated(ctx, name, a, flags, out); covered || err != nil {
			return err
		}
	}
	e, err := fs.addFile(ctx, name.place, a, name.exclusive, &out.EntryOut)
	if err != nil {
		return err
	}
	return fs.openNew(fs.inode(out.NodeId), flags, origin{entry: e}, out)
}

func (fs *fileSystem) createPending(name *pendingName, a fuse.Attr, flags uint32, out *fuse.CreateOut) (*inode, error) {
	if err := fs.checkWritable(); err != nil {
		return nil, err
	}
	defer fs.view().HoldNames()()
	n, err := fs.addLocal(name.place, a, &out.EntryOut)
	if err != nil {
		return nil, err
	}
	return n, fs.openNew(n, flags, origin{pending: name}, out)
}

func (fs *fileSystem) openNew(n *inode, flags uint32, from origin, out *fuse.CreateOut) error {
	err := fs.open(fs.ctx, n, flags&^syscall.O_TRUNC, from, &out.OpenOut)
	if err != nil {
		fs.Forget(n.id, 1)
	}
	return err
}
