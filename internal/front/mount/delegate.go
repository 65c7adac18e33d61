package mount

import (
	"context"
	"runtime"
	"slices"
	"time"

	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// nameDelay is how long a file that is created under a delegation may go without a record. Most
// are closed by then, and so need only one.
const nameDelay = 50 * time.Millisecond

// delegates reports whether the mount takes part in delegations. One that does not has to be
// waited for, since it never recalls.
func (fs *fileSystem) delegates() bool { return !fs.Async && !fs.Sync }

// visit recalls the delegations under which the inodes lie. The kernel has locked them for this call.
func (fs *fileSystem) visit(ctx context.Context, inodes ...*inode) error {
	return fs.recall(ctx, inodes, inodes)
}

// visitUnlocked is [fileSystem.visit] for a call that locks nothing in the kernel.
func (fs *fileSystem) visitUnlocked(ctx context.Context, n *inode) error {
	return fs.recall(ctx, []*inode{n}, nil)
}

func (fs *fileSystem) recall(ctx context.Context, inodes, locked []*inode) error {
	dirs := fs.dirsOf(inodes)
	if len(dirs) == 0 {
		return nil
	}
	s, err := fs.state(fs.top)
	if err != nil {
		return err
	}
	grants := fs.view().Delegations.Use(s, dirs...)
	if !grants.Any() {
		return nil
	}
	defer fs.hold(locked)()
	if err := grants.Recall(ctx); err != nil {
		return err
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.awaitNotices() // the recall left out the directories that other calls had locked
	return nil
}

// dirsOf returns the directories that the inodes are, or lie in. A file with several names is
// written under a delegation only if that covers them all, so any one will do.
func (fs *fileSystem) dirsOf(inodes []*inode) (dirs []tree.Ino) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for _, n := range inodes {
		switch {
		case n == nil || n.layer.fixed != nil || n.virtual != "":
		case n.ino.Type() != tree.Dir && len(n.places) > 0:
			dirs = append(dirs, n.places[0].dir.ino)
		default:
			dirs = append(dirs, n.ino)
		}
	}
	return dirs
}

// granted reports whether another machine may be changing the directory e unseen.
func (fs *fileSystem) granted(l *layer, e tree.Entry) bool {
	if !e.IsDir() || l.fixed != nil {
		return false
	}
	s, err := fs.state(l)
	return err == nil && fs.view().Delegations.Granted(s, e.Ino)
}

// OpenFiles returns the files of a view that programs have open.
func (s *Set) OpenFiles(view objects.ID) (inos []tree.Ino) {
	for _, m := range s.of(view) {
		var open []*inode
		m.fs.mu.Lock()
		for _, h := range m.fs.handles {
			open = append(open, h.inode)
		}
		m.fs.mu.Unlock()
		inos = append(inos, m.fs.dirsOf(open)...)
	}
	return inos
}

// Uncache has the kernel ask again about all that is in the directories for which inside is
// true. It reports false if a mount of the view cannot recall a delegation.
//
// Attributes are enough. Linux checks those of each directory before it looks at a name there,
// and pages are read only after an open.
func (s *Set) Uncache(view objects.ID, inside func(dir tree.Ino) bool) bool {
	for _, m := range s.of(view) {
		fs := m.fs
		if fs.top.fixed != nil {
			continue
		}
		if !fs.delegates() || runtime.GOOS != "linux" {
			return false
		}
		for _, n := range fs.cachedIn(slices.DeleteFunc(fs.knownDirs(), func(dir *inode) bool { return !inside(dir.ino) })) {
			fs.server.InodeNotify(n.id, -1, 0) // it fails if the kernel has forgotten
		}
	}
	return true
}

func (fs *fileSystem) knownDirs() (dirs []*inode) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for ino, n := range fs.top.inodes {
		if ino.Type() == tree.Dir {
			dirs = append(dirs, n)
		}
	}
	return dirs
}

// cachedIn returns those of the directories and their entries whose attributes the kernel may
// have, and counts them as dropped.
func (fs *fileSystem) cachedIn(dirs []*inode) (cached []*inode) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	add := func(n *inode) {
		if n != nil && !n.uncached {
			n.uncached = true
			cached = append(cached, n)
		}
	}
	for _, dir := range dirs {
		add(dir)
		for _, n := range dir.told {
			add(n)
		}
	}
	return cached
}

// createDelegated creates and opens a file that has no record yet, if a delegation covers its
// directory. It reports whether one does.
func (fs *fileSystem) createDelegated(ctx context.Context, name *pendingName, a fuse.Attr, flags uint32, out *fuse.CreateOut) (covered bool, err error) {
	s, err := fs.state(fs.top)
	if err != nil || !fs.delegates() {
		return false, err
	}
	pass := fs.view().Delegations.AdmitName(s, name.dir.ino)
	if pass == nil {
		return false, nil
	}
	name.delegated = true
	n, err := fs.createPending(name, a, flags, out)
	delegated := pass.End()
	if err != nil {
		return true, err
	}
	time.AfterFunc(nameDelay, func() { _ = fs.announce(fs.ctx, n) }) // a failure comes again at the close
	if !delegated && fs.announce(ctx, n) == nil {
		_ = fs.deliver(ctx, false, name.dir) // the file is open, so the call has succeeded
	}
	return true, nil
}

// announceAll puts the names of all new files into the tree. Those that it cannot store get
// their error when they are closed.
func (fs *fileSystem) announceAll(ctx context.Context) {
	for _, n := range fs.openInodes() {
		if fs.isLocal(n) {
			_ = fs.announce(ctx, n)
		}
	}
}
