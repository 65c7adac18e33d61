// Package edit gives the changes that need no local file the meaning that they
// have in coreutils. Each works within a transaction, which the caller must abort
// after an error.
package edit

import (
	"errors"
	"slices"
	"strings"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/tree"
)

const maxSymlinks = 40

// Arg is a path as it was typed.
type Arg struct {
	tree.Path
	// Slash is set if it can only mean a directory, and Dot if it ended in "." or
	// "..", or is the root, and so has no name of its own.
	Slash, Dot bool
}

// Parse reads paths in a view.
func Parse(words ...string) ([]Arg, error) {
	args := make([]Arg, len(words))
	for i, word := range words {
		p, err := tree.ParsePath(word)
		if err != nil {
			return nil, err
		}
		dot := p == "/" || EndsInDot(word)
		args[i] = Arg{Path: p, Slash: dot || strings.HasSuffix(word, "/"), Dot: dot}
	}
	return args, nil
}

// EndsInDot reports whether the last name of a path is "." or "..".
func EndsInDot(path string) bool {
	path = "/" + strings.TrimRight(path, "/")
	return strings.HasSuffix(path, "/.") || strings.HasSuffix(path, "/..")
}

// Resolver finds entries by path: a state of a view, or what a link shows.
type Resolver interface {
	Lookup(p tree.Path) (tree.Entry, error)
	Follow(p tree.Path) (tree.Entry, error)
}

// Find returns the entry that a names. A trailing slash, too, follows a symlink.
func (a Arg) Find(s Resolver, follow bool) (tree.Entry, error) {
	if !follow && !a.Slash {
		return s.Lookup(a.Path)
	}
	e, err := s.Follow(a.Path)
	if err == nil && a.Slash && !e.IsDir() {
		return tree.Entry{}, fault.Missing.Errorf("%s: %w", a.Path, syscall.ENOTDIR)
	}
	return e, err
}

// Exists is the error for a name that had to be free.
func Exists(p tree.Path) error { return fault.Precondition.Errorf("%s: %w", p, syscall.EEXIST) }

// IsDirectory is the error for a directory where only a file will do.
func IsDirectory(p tree.Path) *fault.Error {
	return fault.Precondition.Errorf("%s: %w", p, syscall.EISDIR)
}

// spot is a name in a directory, and what has it, if anything.
type spot struct {
	dir  tree.Entry
	name string
	old  tree.Entry
}

func (s spot) path() tree.Path { return s.dir.Path.Join(s.name) }

func (s spot) new(attrs tree.Attrs) tree.New { return tree.New{Dir: s.dir, Name: s.name, Attrs: attrs} }

func spotIn(s *tree.State, dir tree.Entry, name string) (spot, error) {
	if name == "" {
		return spot{dir: dir, old: dir}, nil
	}
	old, err := s.Child(dir, name)
	return spot{dir, name, old}, err
}

func spotAt(s *tree.State, p tree.Path) (spot, error) {
	dir, err := Arg{Path: p.Dir(), Slash: true}.Find(s, true)
	if errors.Is(err, syscall.ENOENT) {
		err = fault.Missing.Errorf("%w", err).WithHint("`ivy mkdir -p` makes a directory with its parents")
	}
	if err != nil {
		return spot{}, err
	}
	return spotIn(s, dir, p.Name())
}

// through follows symlinks to the name that a write would reach, which may be free.
func through(s *tree.State, at spot) (spot, error) {
	for range maxSymlinks {
		if at.old.Type != tree.Symlink {
			return at, nil
		}
		target := at.old.Target
		if !strings.HasPrefix(target, "/") {
			target = string(at.dir.Path) + "/" + target
		}
		p, err := tree.ParsePath(target)
		if e, followErr := s.Follow(at.old.Path); followErr == nil {
			p, err = e.Path, nil
		}
		if err == nil {
			at, err = spotAt(s, p)
		}
		if err != nil {
			return at, err
		}
	}
	return at, fault.Missing.Errorf("%s: %w", at.path(), syscall.ELOOP)
}

// Dest is the last argument of mv, cp or ln.
type Dest struct {
	Arg
	// Exact makes it name the result even if it is a directory.
	Exact bool
	// Among, if set, are all the sources of a command that handles them one at a time.
	Among []Arg
}

func (d Dest) isTwiceAmong(name string) bool {
	names := namesOf(d.Among)
	return slices.Contains(names[slices.Index(names, name)+1:], name)
}

// spots returns where sources with these names go.
func (d Dest) spots(s *tree.State, names []string) ([]spot, error) {
	sources := max(len(names), len(d.Among))
	if d.Exact && sources > 1 {
		return nil, fault.Usage.Errorf("-T takes one source, not %d", sources)
	}
	dir, err := Arg{Path: d.Path, Slash: true}.Find(s, true)
	if sources == 1 && (d.Exact || fault.IsAbsent(err)) {
		at, err := spotAt(s, d.Path)
		return []spot{at}, err
	}
	if err != nil {
		return nil, err
	}
	spots, seen := make([]spot, len(names)), map[string]bool{}
	for i, name := range names {
		if name != "" && (seen[name] || d.isTwiceAmong(name)) {
			return nil, fault.Precondition.Errorf("two sources would both become %s", dir.Path.Join(name))
		}
		seen[name] = true
		spots[i], err = spotIn(s, dir, name)
		if err != nil {
			return nil, err
		}
	}
	return spots, nil
}

// Paths returns the names that sources would get in s.
func (d Dest) Paths(s *tree.State, sources []Arg) []tree.Path {
	spots, err := d.spots(s, namesOf(sources))
	if err != nil {
		return []tree.Path{d.Path}
	}
	return pathsOf(spots)
}

func pathsOf(spots []spot) []tree.Path {
	paths := make([]tree.Path, len(spots))
	for i, at := range spots {
		paths[i] = at.path()
	}
	return paths
}

// admits returns an error if a file would land on a destination that was typed as a directory.
func (d Dest) admits(at spot, isDir bool) error {
	if d.Slash && !isDir && at.name == d.Name() && at.path() == d.Path && !at.old.IsDir() {
		return fault.Missing.Errorf("%s/: %w", d.Path, syscall.ENOTDIR)
	}
	return nil
}

func namesOf(args []Arg) []string {
	names := make([]string, len(args))
	for i, a := range args {
		if !a.Dot {
			names[i] = a.Name()
		}
	}
	return names
}

// children reads a whole directory, so that the transaction may change while the caller
// goes through it.
func children(s *tree.State, dir tree.Entry) (entries []tree.Entry, err error) {
	if dir.Path.Depth() > 4*tree.MaxDepth {
		return nil, fault.Usage.Errorf("%.60s…: directories are nested more than %d deep", dir.Path, 4*tree.MaxDepth)
	}
	for e, err := range s.List(dir) {
		if err != nil {
			return nil, err
		}
		entries = append(entries, e)
	}
	return entries, nil
}

func sameFile(a, b tree.Path) error {
	return fault.Precondition.Errorf("%s and %s are the same file", a, b)
}
