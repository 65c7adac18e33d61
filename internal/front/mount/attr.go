package mount

import (
	"context"
	"syscall"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

const permissions = 0o7777

func typeBits(t tree.Type) uint32 {
	switch t {
	case tree.Dir:
		return syscall.S_IFDIR
	case tree.Symlink:
		return syscall.S_IFLNK
	}
	return syscall.S_IFREG
}

// changed returns the time of the last record that touched e.
func changed(e tree.Entry) time.Time {
	var last fold.Stamp
	note := func(s fold.Stamp) {
		if s.Compare(last) > 0 {
			last = s
		}
	}
	for _, c := range fold.BasisOf(e).Claims {
		for _, s := range append(c.Facts(), c.Birth, c.Touched, c.Mtime.Stamp) {
			note(s)
		}
		for _, p := range c.Places {
			note(p.Stamp)
		}
	}
	if last.IsZero() {
		return e.Mtime
	}
	return time.Unix(0, last.Time)
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

func setSize(a *fuse.Attr, size int64) {
	a.Size = uint64(size)
	a.Blocks = uint64(size+511) / 512
}

// ownerOf shows every file as the mounting user's unless that is root, since the
// numbers of other machines would only lock that user out.
func (fs *fileSystem) ownerOf(e tree.Entry) fuse.Owner {
	owner := fs.user
	if e.Owner != nil {
		owner.Gid = e.Owner.GID
		if fs.user.Uid == 0 || fs.AllowOther {
			owner.Uid = e.Owner.UID
		}
	}
	return owner
}

// attr returns what stat shows for n, whose entry is e. It needs fs.mu.
func (fs *fileSystem) attr(n *inode, e tree.Entry) fuse.Attr {
	n.uncached = false
	if n.own != nil {
		n.ownRead = true
		return *n.own
	}
	a := fuse.Attr{Ino: n.layer.number(n.ino), Mode: typeBits(e.Type) | e.Mode, Nlink: uint32(e.Nlink), Owner: fs.ownerOf(e), Blksize: ioSize}
	setSize(&a, e.Size)
	atime, mtime, ctime := n.atime, later(e.Mtime, n.mtime), later(changed(e), n.ctime)
	if atime.IsZero() {
		atime = mtime
	}
	a.SetTimes(&atime, &mtime, &ctime)
	return a
}

func (fs *fileSystem) stat(n *inode) (fuse.Attr, error) {
	fs.mu.Lock()
	if n.own != nil {
		defer fs.mu.Unlock()
		return fs.attr(n, tree.Entry{}), nil
	}
	fs.mu.Unlock()
	_, e, err := fs.entry(n)
	if err != nil {
		return fuse.Attr{}, err
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.attr(n, e), nil
}

// GetAttr implements [fuse.RawFileSystem].
func (fs *fileSystem) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	ctx, done := fs.call(&in.InHeader, repeatable)
	defer done()
	n := fs.inode(in.NodeId)
	err := fs.visitUnlocked(ctx, n)
	if err == nil {
		out.Attr, err = fs.stat(n)
	}
	out.SetTimeout(cacheTime)
	return fs.status(err)
}

// SetAttr implements [fuse.RawFileSystem].
func (fs *fileSystem) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	ctx, done := fs.call(&in.InHeader, storing)
	defer done()
	n := fs.inode(in.NodeId)
	err := fs.writable(n)
	if err == nil {
		err = fs.visit(ctx, n)
	}
	if size, ok := in.GetSize(); ok && err == nil {
		err = fs.truncate(ctx, n, in, int64(size))
		in.Valid &^= fuse.FATTR_MTIME // it is the time of the truncation
	}
	if err == nil && in.Valid&(fuse.FATTR_MODE|fuse.FATTR_UID|fuse.FATTR_GID|fuse.FATTR_ATIME|fuse.FATTR_MTIME) != 0 {
		err = fs.setAttrs(ctx, n, in)
	}
	if err == nil {
		out.Attr, err = fs.stat(n)
		out.SetTimeout(cacheTime)
	}
	return fs.status(err)
}

// apply makes the changes that in asks for.
func apply(a *fuse.Attr, in *fuse.SetAttrIn) {
	if mode, ok := in.GetMode(); ok {
		a.Mode = a.Mode&^permissions | mode&permissions
	}
	if uid, ok := in.GetUID(); ok {
		a.Uid = uid
	}
	if gid, ok := in.GetGID(); ok {
		a.Gid = gid
	}
	if t, ok := in.GetATime(); ok {
		a.SetTimes(&t, nil, nil)
	}
	if t, ok := in.GetMTime(); ok {
		a.SetTimes(nil, &t, nil)
	}
	a.SetTimes(nil, nil, new(time.Now()))
}

// difference returns what a record has to set for e to show as a. An owner is
// recorded only where it is not the mounting user.
func (fs *fileSystem) difference(e tree.Entry, a fuse.Attr) (attrs tree.Attrs) {
	if mode := a.Mode & permissions; mode != e.Mode {
		attrs.Mode = &mode
	}
	if shown := fs.ownerOf(e); a.Owner != shown {
		attrs.Owner = &tree.Owner{UID: a.Uid, GID: a.Gid}
		if e.Owner != nil && a.Uid == shown.Uid {
			attrs.Owner.UID = e.Owner.UID
		}
	}
	return attrs
}

func (fs *fileSystem) setAttrs(ctx context.Context, n *inode, in *fuse.SetAttrIn) error {
	f, err := fs.lockFile(ctx, n)
	if err != nil {
		return err
	}
	if f != nil {
		// They go into the record of the writes, as for `cp -p`.
		gathered := fs.setOwnAttrs(n, in)
		f.mu.Unlock()
		if gathered {
			return nil
		}
	} else if fs.setOwnAttrs(n, in) {
		return nil
	}
	var a fuse.Attr
	err = fs.change(ctx, nil, []*inode{n}, func(tx *tree.Txn) error {
		e, err := fs.find(fs.during(tx), n)
		if err != nil {
			return err
		}
		fs.mu.Lock()
		if n.copied && e.Nlink == 0 {
			fs.mu.Unlock()
			return syscall.ESTALE // the kernel looks again, and finds the copy
		}
		a = fs.attr(n, e)
		apply(&a, in)
		if e.Nlink == 0 && n.own == nil { // a record would bring it back
			n.own = new(a)
		}
		fs.mu.Unlock()
		attrs := fs.difference(e, a)
		if _, ok := in.GetMTime(); ok {
			attrs.Mtime = a.ModTime()
		}
		if e.Nlink > 0 {
			_, err = tx.SetAttrs(e, attrs)
		}
		return err
	})
	if err != nil {
		return err
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if _, ok := in.GetMTime(); ok {
		n.mtime = time.Time{}
	}
	n.atime, n.ctime = a.AccessTime(), a.ChangeTime()
	return nil
}

// setOwnAttrs reports whether n has attributes of its own to change.
func (fs *fileSystem) setOwnAttrs(n *inode, in *fuse.SetAttrIn) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if n.own == nil {
		return false
	}
	apply(n.own, in)
	n.atime = n.own.AccessTime()
	return true
}

// newAttr returns the attributes of what caller makes in dir.
func (fs *fileSystem) newAttr(dir *inode, caller fuse.Owner, mode uint32) (fuse.Attr, error) {
	parent, err := fs.stat(dir)
	a, now := fuse.Attr{Mode: mode, Nlink: 1, Owner: caller, Blksize: ioSize}, time.Now()
	a.SetTimes(&now, &now, &now)
	if parent.Mode&syscall.S_ISGID != 0 {
		a.Gid = parent.Gid
		if a.IsDir() {
			a.Mode |= syscall.S_ISGID
		}
	}
	if err == nil && parent.Nlink == 0 {
		err = syscall.ENOENT
	}
	return a, err
}

// initial is [fileSystem.difference] for what is not in the tree yet.
func (fs *fileSystem) initial(a fuse.Attr) tree.Attrs {
	usual := tree.Entry{Mode: 0o644}
	if a.IsDir() {
		usual.Mode = 0o755
	}
	return fs.difference(usual, a)
}
