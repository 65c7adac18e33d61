package mount

import (
	"cmp"
	"context"
	"syscall"
	"time"

	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// at returns the inode that the kernel has at p, if it is known.
func (fs *fileSystem) at(p place) *inode {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return cmp.Or(p.dir.local[p.name], p.dir.told[p.name])
}

// removal is a name that a transaction takes away.
type removal struct {
	fs *fileSystem
	n  *inode
}

// begin must run in the transaction, so that no close can slip in and write the
// file back.
func (r *removal) begin(e tree.Entry) error {
	r.fs.mu.Lock()
	defer r.fs.mu.Unlock()
	n := r.fs.top.inodes[e.Ino]
	if n == nil {
		return nil
	}
	if len(n.local) > 0 {
		return syscall.ENOTEMPTY
	}
	r.n = n
	n.removed = e.Nlink == 1
	return nil
}

// restart undoes the begin of a transaction that was dropped.
func (r *removal) restart() {
	if r.n == nil {
		return
	}
	r.fs.mu.Lock()
	defer r.fs.mu.Unlock()
	r.n.removed = false
	r.n = nil
}

// end applies the outcome of the transaction to the inode. It needs fs.mu.
func (r *removal) end(err error) {
	if r.n != nil && err != nil {
		r.n.removed = false
	} else if r.n != nil {
		r.n.unlinked()
	}
}

func (fs *fileSystem) remove(ctx context.Context, p place, isDir bool) error {
	began := time.Now()
	n := fs.at(p)
	if p.reserved() {
		return syscall.EROFS
	}
	if err := fs.writable(p.dir); err != nil {
		return err
	}
	f, err := fs.lockFile(ctx, n) // a close may be about to move the name into the tree
	if err != nil {
		return err
	}
	fs.mu.Lock()
	done := p.unlinkLocal()
	fs.mu.Unlock()
	if f != nil {
		f.mu.Unlock()
	}
	if done {
		return nil
	}
	if found, err := fs.dismissCopy(ctx, p); found || err != nil {
		return err
	}
	r := removal{fs: fs}
	var removed tree.Ino
	err = fs.change(ctx, nil, []*inode{p.dir, n}, func(tx *tree.Txn) error {
		r.restart()
		_, e, err := fs.child(fs.during(tx), p)
		switch {
		case err != nil:
			return err
		case !e.Exists():
			return syscall.ENOENT
		case e.IsDir() && !isDir:
			return syscall.EISDIR
		case !e.IsDir() && isDir:
			return syscall.ENOTDIR
		}
		removed = e.Ino
		fs.moving.Store(isDir)
		if err := tx.Remove(e); err != nil {
			return err
		}
		return r.begin(e)
	})
	fs.mu.Lock()
	r.end(err)
	if err == nil {
		p.untell()
	}
	fs.mu.Unlock()
	if err == nil {
		fs.noteRemoved(ctx, began, p, removed)
	}
	return err
}

// Unlink implements [fuse.RawFileSystem].
func (fs *fileSystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	ctx, done := fs.call(in, repeatable)
	defer done()
	return fs.status(fs.remove(ctx, place{fs.inode(in.NodeId), name}, false))
}

// Rmdir implements [fuse.RawFileSystem].
func (fs *fileSystem) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	ctx, done := fs.call(in, repeatable)
	defer done()
	return fs.status(fs.remove(ctx, place{fs.inode(in.NodeId), name}, true))
}

// Rename implements [fuse.RawFileSystem].
func (fs *fileSystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, oldName, newName string) fuse.Status {
	ctx, done := fs.call(&in.InHeader, repeatable)
	defer done()
	from, to := place{fs.inode(in.NodeId), oldName}, place{fs.inode(in.Newdir), newName}
	switch {
	case from.dir.layer != to.dir.layer:
		return fuse.EXDEV
	case from.reserved() || to.reserved():
		return fuse.EROFS
	case in.Flags&^(renameNoReplace|renameExchange) != 0:
		return fuse.EINVAL
	}
	if err := fs.writable(from.dir, to.dir); err != nil {
		return fs.status(err)
	}
	began := time.Now()
	moved, err := fs.rename(ctx, from, to, in.Flags)
	if err == nil && (moved.Type() == tree.Dir || in.Flags == renameExchange) && fs.connected(ctx) {
		// New files may have gone along, out of the delegation that let them go without a record.
		fs.announceAll(ctx)
		_ = fs.deliver(ctx, false, from.dir, to.dir) // the rename stands
	}
	if err != nil || moved.Type() != tree.File {
		return fs.status(err)
	}
	fs.noteFilled(ctx, began, to, from.dir)
	if in.Flags == renameExchange {
		fs.noteFilled(ctx, began, from, to.dir)
	}
	fs.resumeSave(ctx, moved, from.dir, to.dir)
	return fuse.OK
}

// rename returns what it has moved in the tree, if anything.
func (fs *fileSystem) rename(ctx context.Context, from, to place, flags uint32) (ino tree.Ino, err error) {
	moved, replaced := fs.at(from), fs.at(to)
	fs.mu.Lock()
	special, overSpecial := moved.special(), replaced.special()
	fs.mu.Unlock()
	if flags == renameExchange && (special || overSpecial) {
		return ino, syscall.EINVAL
	}
	// A file that is saved by renaming must arrive whole, even if it is still open.
	if _, err := fs.commitInode(ctx, moved); err != nil {
		return ino, err
	}
	if err := fs.announce(ctx, replaced); err != nil {
		return ino, err
	}
	var claims []tree.Path
	if flags == renameNoReplace {
		claims, err = fs.claim(to)
		if err != nil {
			return ino, err
		}
	}
	r := renaming{removal: removal{fs: fs}}
	epoch := fs.foreign.Load()
	err = fs.change(ctx, claims, []*inode{from.dir, to.dir, moved, replaced}, func(tx *tree.Txn) error {
		r.restart()
		return r.rename(tx, from, to, flags, special)
	})
	fs.mu.Lock()
	defer fs.mu.Unlock()
	r.end(err)
	if err != nil {
		return ino, err
	}
	for _, a := range r.asides {
		fs.noteAside(a)
	}
	to.unlinkLocal()
	if special {
		delete(from.dir.local, from.name)
		from.dir.touch()
		to.setLocal(moved)
		moved.own.SetTimes(nil, nil, new(time.Now()))
	}
	from.untell()
	to.tell(moved)
	if flags == renameExchange {
		from.tell(replaced)
	}
	if moved == nil || moved.misplaced > 0 || flags == renameExchange && replaced == nil {
		fs.dropName(to) // the kernel has moved something that is not there any more
	}
	if fs.foreign.Load() != epoch { // the names may have changed again while the call waited
		fs.queue(tree.Update{Slots: []tree.Slot{{Dir: from.dir.ino, Name: from.name}, {Dir: to.dir.ino, Name: to.name}}})
	}
	return r.moved, nil
}

// renaming is what a transaction that renames has done.
type renaming struct {
	removal
	moved  tree.Ino
	asides []*aside
}

func (r *renaming) rename(tx *tree.Txn, from, to place, flags uint32, special bool) error {
	r.moved = tree.Ino{}
	r.asides = nil
	fromDir, e, err := r.fs.child(r.fs.during(tx), from)
	if err != nil {
		return err
	}
	toDir, old, err := r.fs.child(r.fs.during(tx), to)
	r.fs.moving.Store(e.IsDir() || old.IsDir())
	switch {
	case err != nil:
		return err
	case !e.Exists() && !special, !old.Exists() && flags == renameExchange:
		return syscall.ENOENT
	case old.Exists() && flags == renameNoReplace:
		return syscall.EEXIST
	case old.Ino == e.Ino:
		return nil
	case flags == renameExchange:
		if err := tx.Move(e, toDir, to.name); err != nil {
			return err
		}
		err = tx.Move(old, fromDir, from.name)
		r.moved = e.Ino
		r.asides = []*aside{movedIn(tx, e, from, to), movedIn(tx, old, to, from)}
		return err
	case special:
		err = tx.Remove(old)
	default:
		err = tx.Rename(e, toDir, to.name)
		r.moved = e.Ino
		r.asides = []*aside{movedIn(tx, e, from, to)}
	}
	if err != nil || !old.Exists() {
		return err
	}
	return r.begin(old)
}
