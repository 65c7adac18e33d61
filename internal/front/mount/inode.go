package mount

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// maxAbsent bounds the names in one directory that the kernel may know are missing.
const maxAbsent = 1024

// layer is one tree of files: the mounted one, or a historic view under it.
type layer struct {
	from   atomic.Pointer[source]
	fixed  *tree.State // nil if it follows the present
	key    string      // empty for the mounted one
	inodes map[tree.Ino]*inode
	told   map[string]int // in how many directories the kernel has cached each name
}

// number returns the inode number that programs see. It is the same on every
// member, and no member can choose one that collides with another's.
func (l *layer) number(ino tree.Ino) uint64 {
	if ino == record.Root && l.key == "" {
		return fuse.FUSE_ROOT_ID
	}
	sum := sha256.Sum256(append(ino[:], l.key...))
	return binary.BigEndian.Uint64(sum[:])>>2 | 1<<62
}

// place is a name in a directory.
type place struct {
	dir  *inode
	name string
}

// inode is a file that the kernel knows.
type inode struct {
	id    uint64
	layer *layer
	ino   tree.Ino
	// virtual is set for .ivy and .ivy/views, which are in no tree.
	virtual string
	// side is set for a conflict copy, which is in no tree either.
	side atomic.Pointer[tree.Entry]

	lookups uint64
	places  []place // where the kernel was told that it is
	// dropping counts the places that are wrong, and that the kernel has yet to drop, and
	// misplaced those among them that were found wrong since the last lookup.
	dropping, misplaced int
	dropped             time.Time // when the kernel last dropped one
	file                *file     // while it is open
	// own holds the attributes while there are changes that the tree lacks.
	own     *fuse.Attr
	ownRead bool // the kernel has own as it is now
	// uncached is set while the kernel is known to have no attributes of it.
	uncached bool
	// removed is set once this mount has unlinked the last name.
	removed bool
	// copied is set once a copy has taken its place as the backup of a save.
	copied bool
	// Times that no record holds.
	atime, mtime, ctime time.Time

	// The rest is for directories.
	entry   *tree.Entry
	entryAt uint64            // the count of moves at which entry was read
	told    map[string]*inode // the kernel's cache; nil for a missing name
	absent  int
	local   map[string]*inode // names that are not in the tree
	held    int               // calls that keep it locked while they wait for others
}

func (fs *fileSystem) inode(id uint64) *inode {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.inodes[id]
}

// inodeOf returns the inode for an i-number, and makes it if need be. It needs fs.mu.
func (fs *fileSystem) inodeOf(l *layer, ino tree.Ino) *inode {
	n := l.inodes[ino]
	if n == nil {
		fs.lastID++
		n = &inode{id: fs.lastID, layer: l, ino: ino}
		l.inodes[ino] = n
	}
	return n
}

// refer counts a reference that the kernel is about to get. It needs fs.mu.
func (fs *fileSystem) refer(n *inode) {
	n.lookups++
	fs.inodes[n.id], n.layer.inodes[n.ino] = n, n
}

// Forget implements [fuse.RawFileSystem].
func (fs *fileSystem) Forget(id, lookups uint64) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if n := fs.inodes[id]; n != nil && id != fuse.FUSE_ROOT_ID {
		n.lookups -= lookups
		fs.drop(n)
	}
}

// drop lets go of an inode that nothing needs. It needs fs.mu.
func (fs *fileSystem) drop(n *inode) {
	if n.lookups > 0 || n.file != nil || len(n.local) > 0 {
		return
	}
	for len(n.places) > 0 {
		n.places[len(n.places)-1].untell()
	}
	for name := range n.told {
		place{n, name}.untell()
	}
	delete(fs.inodes, n.id)
	if n.layer.inodes[n.ino] == n {
		delete(n.layer.inodes, n.ino)
	}
	if fs.pasts[n.layer.key] == n {
		delete(fs.pasts, n.layer.key)
	}
}

// tell notes that the kernel has n at p, or with nil that it has nothing there.
func (p place) tell(n *inode) {
	p.untell()
	if p.dir.told == nil {
		p.dir.told = map[string]*inode{}
	}
	p.dir.layer.told[p.name]++
	p.dir.told[p.name] = n
	if n == nil {
		p.dir.absent++
	} else {
		n.places = append(n.places, p)
	}
}

// untell notes that the kernel no longer has p cached, and returns what it had there.
func (p place) untell() *inode {
	n, ok := p.dir.told[p.name]
	if !ok {
		return nil
	}
	if n != nil {
		n.places = slices.DeleteFunc(n.places, func(other place) bool { return other == p })
	} else {
		p.dir.absent--
	}
	if all := p.dir.layer.told; all[p.name] > 1 {
		all[p.name]--
	} else {
		delete(all, p.name)
	}
	delete(p.dir.told, p.name)
	return n
}

// writable returns an error if any of the inodes is read-only.
func (fs *fileSystem) writable(inodes ...*inode) error {
	if fs.ReadOnly || slices.ContainsFunc(inodes, func(n *inode) bool { return n.layer.fixed != nil || n.virtual != "" || n.side.Load() != nil }) {
		return syscall.EROFS
	}
	return fs.ctx.Err()
}

// hold marks inodes that the kernel keeps locked until release is called.
func (fs *fileSystem) hold(inodes []*inode) (release func()) {
	add := func(delta int) {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		for _, n := range inodes {
			if n != nil {
				n.held += delta
			}
		}
		fs.notices.progress.Broadcast()
	}
	add(1)
	return func() { add(-1) }
}
