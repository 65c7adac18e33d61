package mount

import (
	"context"
	"strings"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// Historic views are at shelfTop/shelfViews/KEY.
const (
	virtualTop   = ".ivy"
	virtualViews = "views"
)

func (p place) reserved() bool { return p.dir.id == fuse.FUSE_ROOT_ID && p.name == virtualTop }

// Lookup implements [fuse.RawFileSystem].
func (fs *fileSystem) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	ctx, done := fs.call(in, repeatable)
	defer done()
	p := place{fs.inode(in.NodeId), name}
	if err := fs.catchUp(ctx, p.dir.layer); err != nil {
		return fs.status(err)
	}
	if err := fs.visit(ctx, p.dir); err != nil {
		return fs.status(err)
	}
	err := fs.lookup(ctx, p, out)
	if err != nil { // no open follows
		fs.endRetry(thread(in.Pid))
	}
	return fs.status(err)
}

func (fs *fileSystem) lookup(ctx context.Context, p place, out *fuse.EntryOut) error {
	switch {
	case len(p.name) > tree.MaxName:
		return syscall.ENAMETOOLONG
	case p.reserved(), p.dir.virtual == virtualTop && p.name == virtualViews:
		return fs.lookupVirtual(p, out)
	case p.dir.virtual == virtualViews:
		return fs.lookupPast(ctx, p, out)
	case p.dir.virtual != "":
		return syscall.ENOENT
	}
	epoch := fs.foreign.Load()
	if fs.answerLocal(p, out) {
		return nil
	}
	_, e, err := fs.childNow(p)
	if err != nil {
		return err
	}
	if e.Exists() {
		fs.answer(p, e, epoch, out)
		return nil
	}
	if found, err := fs.lookupCopy(p, out); found || err != nil {
		return err
	}
	// Another member's new name could not be announced while this directory is
	// locked, and a program that finds it missing never asks.
	if p.dir.layer.fixed == nil && len(fs.view().Lineage.View().Members) > 1 {
		return syscall.ENOENT
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if p.dir.absent >= maxAbsent || !fs.cacheable(p, epoch) {
		return syscall.ENOENT
	}
	p.tell(nil)
	out.SetEntryTimeout(cacheTime)
	return nil
}

// cacheable reports whether the kernel will hear of a change to what was read at
// epoch. The alias of a file behind a directory changes with another name.
func (fs *fileSystem) cacheable(p place, epoch uint64) bool {
	return fs.foreign.Load() == epoch && !strings.Contains(p.name, ".conflict-")
}

// answer tells the kernel that p is e, which was read at epoch.
func (fs *fileSystem) answer(p place, e tree.Entry, epoch uint64, out *fuse.EntryOut) {
	granted := fs.granted(p.dir.layer, e)
	fs.mu.Lock()
	defer fs.mu.Unlock()
	n := fs.inodeOf(p.dir.layer, e.Ino)
	n.copied = false
	if n.removed && e.Nlink > 0 { // another member has brought it back
		n.removed = false
		if n.file == nil {
			n.own = nil
		} else if n.own != nil {
			n.own.Nlink = uint32(e.Nlink)
		}
	}
	fs.answerInode(p, n, e, out)
	if granted { // so that whoever goes in recalls it
		out.SetAttrTimeout(0)
	}
	if !fs.cacheable(p, epoch) {
		out.SetEntryTimeout(0)
		out.SetAttrTimeout(0)
	}
}

// answerInode fills in the reply to a lookup. It needs fs.mu.
func (fs *fileSystem) answerInode(p place, n *inode, e tree.Entry, out *fuse.EntryOut) {
	fs.refer(n)
	p.tell(n)
	n.misplaced = 0
	out.NodeId, out.Attr = n.id, fs.attr(n, e)
	out.SetEntryTimeout(cacheTime)
	out.SetAttrTimeout(cacheTime)
}

func (fs *fileSystem) answerLocal(p place, out *fuse.EntryOut) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	n := p.dir.local[p.name]
	if n != nil {
		fs.answerInode(p, n, tree.Entry{}, out)
	}
	return n != nil
}

func (fs *fileSystem) lookupVirtual(p place, out *fuse.EntryOut) error {
	var ino tree.Ino // of no type, so it is no file's
	copy(ino[:], p.name)
	fs.mu.Lock()
	defer fs.mu.Unlock()
	n := fs.inodeOf(fs.top, ino)
	if n.own == nil {
		n.virtual, n.own = p.name, &fuse.Attr{Ino: fs.top.number(ino), Mode: syscall.S_IFDIR | 0o555, Nlink: 1, Owner: fs.user}
	}
	fs.answerInode(p, n, tree.Entry{}, out)
	p.untell() // it never changes
	return nil
}

func (fs *fileSystem) lookupPast(ctx context.Context, p place, out *fuse.EntryOut) error {
	if id, err := objects.ParseID(p.name); err != nil || id.String() != p.name {
		return syscall.ENOENT
	}
	v, err := fs.view().Home.View(ctx, p.name)
	// Whoever may use the mount has been given this view, and not the home's others.
	if fault.KindOf(err) == fault.Missing || err == nil && (!v.Historic() || fs.AllowOther && v.Key() != fs.view().Key()) {
		return syscall.ENOENT
	}
	if err != nil {
		return err
	}
	l, err := newLayer(ctx, v, p.name)
	if fault.KindOf(err) == fault.Missing {
		return syscall.ENOENT
	}
	if err != nil {
		return err
	}
	root, err := l.fixed.Root()
	if err != nil {
		return err
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.pasts[p.name] == nil {
		fs.pasts[p.name] = fs.inodeOf(l, record.Root)
	}
	fs.answerInode(p, fs.pasts[p.name], root, out)
	p.untell()
	return nil
}

// Readlink implements [fuse.RawFileSystem].
func (fs *fileSystem) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	_, e, err := fs.entry(fs.inode(in.NodeId))
	return []byte(e.Target), fs.status(err)
}
