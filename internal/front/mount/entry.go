package mount

import (
	"syscall"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
)

// find returns the entry of ino. One that shows under no name has no links.
func find(s *tree.State, ino tree.Ino) (tree.Entry, error) {
	entries, err := s.Find(ino)
	if err != nil {
		return tree.Entry{}, err
	}
	for _, e := range entries {
		if e.Ino == ino || e.IsDir() && ino.Type() == tree.Dir {
			return e, nil
		}
	}
	n, err := s.Folded().Node(ino)
	if err != nil {
		return tree.Entry{}, err
	}
	if n.Birth.IsZero() {
		return tree.Entry{}, syscall.ESTALE
	}
	if len(entries) > 0 { // it is behind another file of the same name
		return s.Folded().Derive(entries[0].Path, []fold.Claim{{Node: n, Here: n.Shown[0]}}, nil)
	}
	e, err := s.Folded().Derive("/", []fold.Claim{{Node: n}}, nil)
	e.Nlink = 0
	return e, err
}

// countedState is a state, and the count of moves that was taken before it.
type countedState struct {
	*tree.State
	moves uint64
}

func (fs *fileSystem) now(l *layer) (countedState, error) {
	moves := fs.moves.Load()
	if l.fixed != nil {
		moves = 0
	}
	s, err := fs.state(l)
	return countedState{s, moves}, err
}

// during returns the state of tx. It is valid for as long as tx has moved no directory.
func (fs *fileSystem) during(tx *tree.Txn) countedState {
	return countedState{tx.State, fs.moves.Load()}
}

// dir returns a directory without a walk from the root, if it cannot have moved.
// Its names and path are right, but its attributes may be old.
func (fs *fileSystem) dir(m countedState, n *inode) (tree.Entry, error) {
	fs.mu.Lock()
	known, at := n.entry, n.entryAt
	fs.mu.Unlock()
	if known != nil && at == m.moves {
		return *known, nil
	}
	e, err := find(m.State, n.ino)
	if b := fold.BasisOf(e); err == nil && e.Nlink > 0 && !e.Conflict && len(b.Claims) == 1 {
		fs.mu.Lock()
		n.entry, n.entryAt = &e, m.moves
		fs.mu.Unlock()
	}
	return e, err
}

// child returns the directory of p, and what is at p or the zero Entry.
func (fs *fileSystem) child(m countedState, p place) (dir, e tree.Entry, err error) {
	dir, err = fs.dir(m, p.dir)
	if err == nil && dir.Nlink == 0 {
		err = syscall.ENOENT
	}
	if err == nil {
		e, err = m.Child(dir, p.name)
	}
	return dir, e, err
}

// childNow is [fileSystem.child] in the newest state.
func (fs *fileSystem) childNow(p place) (dir, e tree.Entry, err error) {
	m, err := fs.now(p.dir.layer)
	if err != nil {
		return dir, e, err
	}
	return fs.child(m, p)
}

// find tries the name that the kernel has for n before it searches.
func (fs *fileSystem) find(m countedState, n *inode) (tree.Entry, error) {
	if side := n.side.Load(); side != nil {
		return *side, nil
	}
	var p place
	fs.mu.Lock()
	if len(n.places) > 0 {
		p = n.places[0]
	}
	fs.mu.Unlock()
	if p.dir != nil {
		if _, e, err := fs.child(m, p); err == nil && e.Ino == n.ino {
			return e, nil
		}
	}
	return find(m.State, n.ino)
}

// entry returns the newest state, and n in it.
func (fs *fileSystem) entry(n *inode) (*tree.State, tree.Entry, error) {
	m, err := fs.now(n.layer)
	if err != nil {
		return nil, tree.Entry{}, err
	}
	e, err := fs.find(m, n)
	return m.State, e, err
}
