package mount

import (
	"slices"
	"syscall"
	"time"

	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// Local names exist only in this mount. They are new files before their first
// record, and special files: FIFOs, sockets and devices, which mean nothing on
// another machine. The methods of inodes and places here need fs.mu.

func (n *inode) special() bool {
	return n != nil && n.own != nil && !n.own.IsRegular() && !n.own.IsDir() && !n.own.IsSymlink()
}

func (fs *fileSystem) isLocal(n *inode) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return slices.ContainsFunc(n.places, n.isLocalAt)
}

func (n *inode) isLocalAt(p place) bool { return p.dir.local[p.name] == n }

// touch updates a directory's times for a change that no record shows.
func (n *inode) touch() {
	n.mtime = time.Now()
	n.ctime = n.mtime
}

func (p place) setLocal(n *inode) {
	if p.dir.local == nil {
		p.dir.local = map[string]*inode{}
	}
	p.dir.local[p.name] = n
	p.dir.touch()
}

// unlinkLocal reports whether p was a local name.
func (p place) unlinkLocal() bool {
	n := p.dir.local[p.name]
	if n == nil {
		return false
	}
	delete(p.dir.local, p.name)
	p.dir.touch()
	p.untell()
	n.unlinked()
	n.removed = n.own.Nlink == 0
	return true
}

// unlinked notes that n has lost a name.
func (n *inode) unlinked() {
	if n.own != nil && n.own.Nlink > 0 {
		n.own.Nlink--
		n.own.SetTimes(nil, nil, new(time.Now()))
	}
}

func (fs *fileSystem) addLocal(p place, a fuse.Attr, out *fuse.EntryOut) (*inode, error) {
	if dir, old, err := fs.childNow(p); err != nil {
		return nil, err
	} else if old.Exists() {
		return nil, syscall.EEXIST
	} else if dir.Path.Depth() >= tree.MaxDepth {
		return nil, syscall.ENAMETOOLONG
	}
	fs.mu.Lock()
	defer fs.mu.Unlock()
	n := fs.inodeOf(fs.top, fs.view().Tree.NewIno(tree.File))
	a.Ino = fs.top.number(n.ino)
	n.own = &a
	p.setLocal(n)
	fs.answerInode(p, n, tree.Entry{}, out)
	return n, nil
}

// linkSpecial reports whether n is a special file, and then gives it the name p.
func (fs *fileSystem) linkSpecial(p place, n *inode, out *fuse.EntryOut) bool {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if !n.special() {
		return false
	}
	n.own.Nlink++
	n.own.SetTimes(nil, nil, new(time.Now()))
	p.setLocal(n)
	fs.answerInode(p, n, tree.Entry{}, out)
	return true
}

// Collides reports whether a state has a name that a mount of the view has given to a new file
// without a record. It leaves out the mount whose transactions are marked by.
func (s *Set) Collides(view objects.ID, state *tree.State, by string) bool {
	for _, m := range s.of(view) {
		if m.fs.by == by {
			continue
		}
		for _, p := range m.fs.unrecordedNames() {
			dir, err := find(state, p.dir.ino)
			if err != nil {
				continue
			}
			if e, err := state.Child(dir, p.name); err == nil && e.Exists() {
				return true
			}
		}
	}
	return false
}

func (fs *fileSystem) unrecordedNames() (names []place) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for _, h := range fs.handles {
		for _, p := range h.inode.places {
			if h.inode.isLocalAt(p) {
				names = append(names, p)
			}
		}
	}
	return names
}
