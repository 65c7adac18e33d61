package scope

import (
	"fmt"
	"strings"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
	"example.org/ivy/tree"
)

const maxSymlinks = 40

// spot is a name in a directory, and what has that name, if anything.
type spot struct {
	// dir lies outside the scope if path is the root.
	dir  tree.Entry
	name string
	path tree.Path
	tree.Entry
}

func parse(p share.Path) (tree.Path, error) {
	parsed, err := tree.ParsePath(string(p))
	if err != nil {
		return "", plain{err}
	}
	return parsed, nil
}

// top finds the root by its names alone: a symlink in its place, or above it, is not followed.
func (sc *scope) top(s *tree.State) (at spot, err error) {
	at = spot{path: "/", name: sc.Root.Name()}
	at.Entry, err = s.Root()
	for _, name := range sc.Root.Names() {
		if err != nil {
			return spot{}, err
		}
		if !at.IsDir() {
			return spot{}, missing("/", syscall.ENOENT)
		}
		at.dir = at.Entry
		at.Entry, err = s.Child(at.dir, name)
	}
	if err == nil && at.Type != sc.Type && (at.Exists() || sc.Type == tree.Dir) {
		return spot{}, missing("/", syscall.ENOENT)
	}
	at.Path = "/"
	return at, err
}

// walker resolves paths in one state.
type walker struct {
	*scope
	state *tree.State
	// mkdir, if set, makes the directories that are missing on the way.
	mkdir func(spot) (tree.Entry, error)
	// dirs, if set, remembers the directories of a state that does not change.
	dirs map[tree.Path]tree.Entry
}

func (w walker) child(at spot) (tree.Entry, error) {
	if dir, known := w.dirs[at.path]; known {
		return dir, nil
	}
	e, err := w.state.Child(at.dir, at.name)
	if w.dirs != nil && e.IsDir() {
		w.dirs[at.path] = e
	}
	return e, err
}

// find returns the entry at p.
func (w walker) find(p tree.Path, follow bool) (tree.Entry, error) {
	at, err := w.locate(p, follow)
	if err == nil && !at.Exists() {
		err = missing(p, syscall.ENOENT)
	}
	return at.Entry, err
}

// locate returns the name that p leads to, which may be free. It never looks at anything
// outside the scope, so its answer tells nothing of that.
func (w walker) locate(p tree.Path, follow bool) (spot, error) {
	top, err := w.top(w.state)
	if err != nil {
		return spot{}, err
	}
	way, names := []spot{top}, p.Names()
	for links := 0; len(names) > 0; {
		name, dir := names[0], way[len(way)-1]
		names = names[1:]
		dir, err = w.enter(p, dir)
		if err != nil {
			return spot{}, err
		}
		way[len(way)-1] = dir
		switch {
		case name == ".." && len(way) == 1 && w.confined:
			return spot{}, leadsOut(p)
		case name == "..":
			way = way[:max(1, len(way)-1)]
			continue
		case name == "" || name == ".":
			continue
		}
		at := spot{dir: dir.Entry, name: name, path: dir.path.Join(name)}
		at.Entry, err = w.child(at)
		if err != nil {
			return spot{}, err
		}
		if at.Type != tree.Symlink || len(names) == 0 && !follow {
			way = append(way, at)
			continue
		}
		links++
		if links > maxSymlinks {
			return spot{}, refuse(p, syscall.ELOOP)
		}
		target := strings.Split(at.Target, "/")
		if target[0] == "" {
			var inside bool
			target, inside = w.belowRoot(target)
			if !inside {
				return spot{}, leadsOut(p)
			}
			way = way[:1]
		}
		names = append(target, names...)
	}
	return way[len(way)-1], nil
}

// enter checks that a spot on the way to p is a directory.
func (w walker) enter(p tree.Path, dir spot) (_ spot, err error) {
	switch {
	case dir.IsDir():
	case dir.Exists():
		err = missing(p, syscall.ENOTDIR)
	case w.mkdir == nil || dir.path == "/":
		err = missing(p, syscall.ENOENT)
	default:
		dir.Entry, err = w.mkdir(dir)
	}
	return dir, err
}

// belowRoot takes the names of the root off an absolute target, if that starts with them.
func (sc *scope) belowRoot(target []string) ([]string, bool) {
	for _, name := range sc.Root.Names() {
		for len(target) > 0 && (target[0] == "" || target[0] == ".") {
			target = target[1:]
		}
		if len(target) == 0 || target[0] != name {
			return nil, false
		}
		target = target[1:]
	}
	return target, true
}

var errLeadsOut = fmt.Errorf("%w", syscall.ENOENT)

func leadsOut(p tree.Path) error {
	return plain{fault.Missing.Errorf("%s: %w", p, errLeadsOut).WithHint("a symlink on the way leads out of what the link shows")}
}
