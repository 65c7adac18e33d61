package mount

import (
	"context"
	"errors"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

var errRemoved = errors.New("the file was removed")

// flush commits h's file, and waits as a close or an fsync has to.
func (fs *fileSystem) flush(ctx context.Context, h *handle, durable bool) error {
	if err := h.mu.acquire(ctx); err != nil {
		return err
	}
	wrote, err := fs.commit(ctx, h.file)
	// Another handle may have made the record, or a copy of this descriptor whose close still waits.
	wrote = wrote || h.wrote
	h.mu.Unlock()
	if err != nil || !wrote && !durable {
		return err
	}
	return fs.deliver(ctx, durable)
}

// commitInode is [fileSystem.commit] for an inode that may not be open.
func (fs *fileSystem) commitInode(ctx context.Context, n *inode) (wrote bool, err error) {
	f, err := fs.lockFile(ctx, n)
	if f == nil {
		return false, err
	}
	defer f.mu.Unlock()
	return fs.commit(ctx, f)
}

// own returns the attributes of a file that has a draft, unless it was removed.
func (fs *fileSystem) own(f *file) (fuse.Attr, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f.inode.removed {
		return fuse.Attr{}, errRemoved
	}
	return *f.inode.own, nil
}

// commit makes a record of the draft, which stays if that fails. It needs f.mu.
func (fs *fileSystem) commit(ctx context.Context, f *file) (wrote bool, err error) {
	d := f.draft
	if d == nil {
		return false, nil
	}
	if _, err := fs.own(f); err != nil {
		return false, nil
	}
	if err := fs.ctx.Err(); err != nil {
		return false, err
	}
	fs.switching.RLock()
	defer fs.switching.RUnlock()
	change := fs.newChange()
	defer change.Close()
	foreign, err := fs.rehome(ctx, f)
	if err != nil {
		return false, err
	}
	from, appended := d.appendedAt()
	c, err := d.store(ctx, from)
	if err != nil {
		return false, err
	}
	var e tree.Entry
	var at uint64
	err = fs.record(ctx, change, func(tx *tree.Txn) error {
		a, err := fs.own(f)
		if err != nil {
			return err
		}
		if d.source.Exists() {
			// This tells the transaction that the bytes may be current, and so need no holder.
			if _, err := tx.Content(ctx, d.source); err != nil {
				return err
			}
		}
		attrs := fs.difference(f.base.entry, a)
		attrs.Mtime, at = a.ModTime(), fs.changes.Load()
		switch {
		case f.pending != nil:
			e, err = fs.create(tx, f, a, c, appended)
		case foreign:
			e, err = fs.writeForeign(tx, f, a, c)
		case appended:
			e, err = tx.Append(f.base.entry, c, attrs)
		case d.cut:
			e, err = tx.Write(f.base.entry, c, attrs)
		default:
			e, err = tx.Patch(f.base.entry, c, d.spans, attrs)
		}
		return err
	})
	if errors.Is(err, errRemoved) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return true, fs.rebase(ctx, f, e, at)
}

// rebase ends the draft that became e, in the state after the one counted at.
func (fs *fileSystem) rebase(ctx context.Context, f *file, e tree.Entry, at uint64) (err error) {
	n, claims := f.inode, fold.BasisOf(e).Claims
	c, _ := fold.Plain(e)
	shared := len(claims) != 1 || len(claims[0].Bodies) > 1 // it may hold others' writes too
	f.draft.close()
	*f.base = version{e, c, shared, fs.top.source()}
	f.baseAt = at + 1
	f.draft = nil
	fs.keepOpenVersions(f)
	if shared {
		f.baseAt = 0
		err = fs.follow(ctx, f)
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.markRecorded(f)
	n.ctime = n.own.ChangeTime()
	if !n.removed {
		n.own = nil
	}
	if shared {
		fs.dropData(n)
	} else if n.ownRead { // the change time is now that of the record
		fs.server.InodeNotify(n.id, -1, 0)
	}
	return err
}

// create gives a new file its first record. If its name has been taken meanwhile,
// or its directory removed, that is a conflict.
func (fs *fileSystem) create(tx *tree.Txn, f *file, a fuse.Attr, c objects.Content, appended bool) (tree.Entry, error) {
	dir, err := fs.dir(fs.during(tx), f.pending.dir)
	if err != nil {
		return dir, err
	}
	n := tree.New{Dir: dir, Name: f.pending.name, Attrs: fs.initial(a), Ino: f.inode.ino, Exclusive: f.pending.exclusive, Beside: true}
	n.Mtime = a.ModTime()
	if appended {
		return tx.CreateAppending(n, c)
	}
	return tx.Create(n, c)
}

// markRecorded hands the name of a new file over to the tree. It needs f.mu and fs.mu.
func (fs *fileSystem) markRecorded(f *file) {
	if b := f.pending; b != nil {
		if b.delegated {
			fs.view().Delegations.Promise()
		}
		delete(b.dir.local, b.name)
		f.pending = nil
		if fs.foreign.Load() > 0 { // something else may have that name
			fs.queue(tree.Update{Slots: []tree.Slot{{Dir: b.dir.ino, Name: b.name}}})
		}
	}
}

// announce puts the name of a new file into the tree, and leaves its draft open.
func (fs *fileSystem) announce(ctx context.Context, n *inode) error {
	f, err := fs.lockFile(ctx, n)
	if f == nil {
		return err
	}
	defer f.mu.Unlock()
	a, err := fuse.Attr{}, errRemoved
	if f.pending != nil {
		a, err = fs.own(f)
	}
	if err != nil {
		return nil
	}
	var e tree.Entry
	if err := fs.update(ctx, func(tx *tree.Txn) (err error) {
		e, err = fs.create(tx, f, a, objects.Content{}, false)
		return err
	}); err != nil {
		return err
	}
	f.base.entry = e
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.markRecorded(f)
	return nil
}

// openInodes returns the inodes that are open for writing.
func (fs *fileSystem) openInodes() (open []*inode) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for _, h := range fs.handles {
		if h.writes {
			open = append(open, h.inode)
		}
	}
	return open
}
