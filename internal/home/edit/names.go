package edit

import (
	"path"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/tree"
)

// Mkdir makes a directory. Without parents it is exclusive.
func Mkdir(tx *tree.Txn, p tree.Path, mode uint32, parents bool) error {
	if parents {
		if e, err := tx.Follow(p); !fault.IsAbsent(err) && (err != nil || e.IsDir()) {
			return err
		}
		if _, err := tx.MkdirAll(p.Dir()); err != nil {
			return err
		}
	}
	at, err := spotAt(tx.State, p)
	if err != nil {
		return err
	}
	if at.old.Exists() {
		return Exists(p)
	}
	n := at.new(tree.Attrs{Mode: &mode})
	n.Exclusive = !parents
	_, err = tx.Mkdir(n)
	return err
}

// itself returns the entry that a names, which mv and rm never take for its target.
func (a Arg) itself(s *tree.State) (tree.Entry, error) {
	e, err := s.Lookup(a.Path)
	if err == nil && a.Slash && !e.IsDir() {
		err = fault.Missing.Errorf("%s/: %w", a.Path, syscall.ENOTDIR)
	}
	return e, err
}

// Move renames sources. With keep, it passes over those whose new name is taken.
func Move(tx *tree.Txn, sources []Arg, dest Dest, keep bool) error {
	for _, src := range sources {
		if src.Dot {
			return fault.Usage.Errorf("cannot move the root, \".\" or \"..\"")
		}
		if _, err := src.itself(tx.State); err != nil {
			return err
		}
	}
	spots, err := dest.spots(tx.State, namesOf(sources))
	if err != nil {
		return err
	}
	for i, at := range spots {
		e, err := sources[i].itself(tx.State)
		switch {
		case err != nil:
		case keep && at.old.Exists():
		case at.old.Ino == e.Ino:
			err = sameFile(e.Path, at.old.Path)
		case at.name == "":
			err = fault.Usage.Errorf("cannot replace the root of a view")
		default:
			err = dest.admits(at, e.IsDir())
			if err == nil {
				err = tx.Rename(e, at.dir, at.name)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Removal says how far [Remove] goes.
type Removal struct {
	Recursive, EmptyDirs bool
	// Force passes over what does not exist.
	Force bool
	// Root allows emptying the whole view.
	Root bool
}

// Remove removes what a names, and returns the open conflicts that went with it.
func Remove(tx *tree.Txn, a Arg, how Removal) (conflicts []tree.Path, err error) {
	e, err := a.itself(tx.State)
	switch {
	case how.Force && fault.IsAbsent(err):
		return nil, nil
	case err != nil:
		return nil, err
	case e.Path == "/" && (!how.Root || !how.Recursive):
		return nil, fault.Usage.Errorf("refusing to remove the root of the view").
			WithHint("`ivy rm -r --no-preserve-root /` removes all that it holds")
	case a.Dot && e.Path != "/":
		return nil, fault.Usage.Errorf("refusing to remove %s by the name \".\" or \"..\"", e.Path)
	case e.IsDir() && !how.Recursive && !how.EmptyDirs:
		return nil, IsDirectory(e.Path).WithHint("`ivy rm -r` removes a directory with all that it holds")
	case !e.IsDir() || !how.Recursive:
		if e.Conflict {
			conflicts = append(conflicts, e.Path)
		}
		return conflicts, tx.Remove(e)
	}
	for under, err := range tx.Walk(e) {
		if err != nil {
			return nil, err
		}
		if under.Conflict {
			conflicts = append(conflicts, under.Path)
		}
	}
	return conflicts, tx.RemoveAll(e)
}

// Linking describes the links that ln makes.
type Linking struct {
	// Targets are paths in the view or, for symlinks, any text.
	Targets  []string
	Dest     Dest
	Symbolic bool
	// Force replaces files, and NoFollow treats a symlink to a directory as one.
	Force, NoFollow bool
}

func (l Linking) spots(s *tree.State) ([]spot, error) {
	names := make([]string, len(l.Targets))
	for i, target := range l.Targets {
		names[i] = path.Base(path.Clean("/" + target))
		if names[i] == "/" {
			names[i] = ""
		}
	}
	if e, _ := s.Lookup(l.Dest.Path); l.NoFollow && !l.Dest.Slash && e.Type == tree.Symlink {
		l.Dest.Exact = true
	}
	return l.Dest.spots(s, names)
}

// Paths returns the names that the links would have in s.
func (l Linking) Paths(s *tree.State) []tree.Path {
	spots, err := l.spots(s)
	if err != nil {
		return []tree.Path{l.Dest.Path}
	}
	return pathsOf(spots)
}

// Link makes the links. Without Force they are exclusive.
func Link(tx *tree.Txn, l Linking) error {
	spots, err := l.spots(tx.State)
	for i := 0; i < len(spots) && err == nil; i++ {
		err = l.Dest.admits(spots[i], false)
		if err == nil {
			err = l.link(tx, l.Targets[i], spots[i])
		}
	}
	return err
}

func (l Linking) link(tx *tree.Txn, target string, at spot) error {
	var e tree.Entry
	if !l.Symbolic {
		args, err := Parse(target)
		if err == nil {
			e, err = args[0].Find(tx.State, false)
		}
		if err != nil {
			return err
		}
	}
	switch {
	case !at.old.Exists():
	case !l.Force:
		return Exists(at.old.Path)
	case at.old.IsDir():
		return IsDirectory(at.old.Path)
	case at.old.Path == e.Path:
		return sameFile(e.Path, at.old.Path)
	case at.old.Ino == e.Ino || l.Symbolic && at.old.Type == tree.Symlink && at.old.Target == target:
		return nil
	default:
		if err := tx.Displace(at.old); err != nil {
			return err
		}
	}
	n := at.new(tree.Attrs{})
	n.Exclusive, n.Beside = !l.Force, true
	var err error
	if l.Symbolic {
		_, err = tx.Symlink(n, target)
	} else {
		_, err = tx.Link(n, e)
	}
	return err
}
