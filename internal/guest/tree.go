// Package guest gives the commands what a link shows, in the terms in which they know a
// view. It keeps nothing on the disk, and trusts no name, size or order that the issuer sends.
package guest

import (
	"context"
	"iter"
	"slices"
	"strings"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

const (
	// maxEntries bounds the memory that an issuer can make a holder use.
	maxEntries = 5_000_000
	maxDepth   = 4 * tree.MaxDepth
)

// Tree is one state of what a link shows. A link to one file shows it in a root of its own,
// under its name. Only one goroutine at a time may fetch contents.
type Tree struct {
	ctx   context.Context
	files share.Files
	info  share.Info
	at    share.Moment
	// sole is the path of the file that is the link's root, if it is one.
	sole tree.Path

	cache cache
	queue queue
}

// Open holds the present state of files. Ending ctx ends all that the result does.
func Open(ctx context.Context, files share.Files) (t *Tree, err error) {
	t = &Tree{ctx: ctx, files: files, cache: newCache()}
	t.info, err = files.Info(ctx)
	if err != nil {
		return nil, err
	}
	if (t.info.Name != "" || t.info.Type == share.File) && record.CheckName(t.info.Name) != nil {
		return nil, malformed("the name %.60q", t.info.Name)
	}
	if t.info.Type == share.File {
		t.sole = tree.Path("/").Join(t.info.Name)
	}
	t.at, err = files.Hold(ctx)
	return t, err
}

func malformed(format string, args ...any) error {
	return fault.Failure.Errorf("the link's issuer sent what cannot be right: "+format, args...)
}

// Root returns the path that stands for the link as a whole.
func (t *Tree) Root() tree.Path {
	if t.sole != "" {
		return t.sole
	}
	return "/"
}

// LocalName returns the name for a copy of all that the link shows. It is empty for a whole view.
func (t *Tree) LocalName() (string, error) {
	if strings.HasPrefix(t.info.Name, ".") { // as of the files that shells and other programs obey
		return "", fault.Usage.Errorf("the link names its copy %q, which is hidden", t.info.Name).
			WithHint("name the copy yourself, as in `ivy get LINK ./copy`")
	}
	return t.info.Name, nil
}

// atIssuer returns the issuer's name for p.
func (t *Tree) atIssuer(p tree.Path) (share.Path, error) {
	switch {
	case t.sole == "":
		return share.Path(p), nil
	case p == t.sole:
		return "/", nil
	}
	return "", fault.Missing.Errorf("%s: %w", p, syscall.ENOENT).WithHint("the link is for the one file %s", t.sole)
}

// local is the inverse of atIssuer.
func (t *Tree) local(p share.Path) tree.Path {
	if t.sole != "" && p == "/" {
		return t.sole
	}
	return tree.Path(p)
}

// Lookup returns the entry at p, and follows no symlink at its end.
func (t *Tree) Lookup(p tree.Path) (tree.Entry, error) { return t.stat(p, false) }

// Follow returns what p leads to, under the path p.
func (t *Tree) Follow(p tree.Path) (tree.Entry, error) { return t.stat(p, true) }

func (t *Tree) stat(p tree.Path, follow bool) (tree.Entry, error) {
	if t.sole != "" && p == "/" {
		file, err := t.stat(t.sole, false)
		t.cache.setChildren(map[tree.Path][]tree.Entry{"/": {file}}, true)
		return tree.Entry{Path: "/", Type: tree.Dir, Mode: 0o755, Mtime: file.Mtime, Nlink: 1}, err
	}
	path, err := t.atIssuer(p)
	if err != nil {
		return tree.Entry{}, err
	}
	sent, err := share.Stat(t.ctx, t.files, share.Query{At: t.at, Path: path, Follow: follow})
	if err != nil {
		return tree.Entry{}, err
	}
	if sent.Path != path || t.sole != "" && sent.Type != share.File {
		return tree.Entry{}, malformed("%.60q in place of %s", sent.Path, p)
	}
	return t.cache.add(p, sent)
}

// Version is [tree.Entry.Version] for an entry of t.
func (t *Tree) Version(e tree.Entry) string { return string(t.cache.factsOf(e.Path, e.Type).version) }

// Load gets all the entries under e in one request.
func (t *Tree) Load(e tree.Entry) error {
	if !e.IsDir() || t.cache.isWhole(e.Path) {
		return nil
	}
	return t.list(e.Path, share.All)
}

// list takes only entries that are in a directory which came before them, so that no
// path leads through a symlink or out of top.
func (t *Tree) list(top tree.Path, depth share.Depth) error {
	children := map[tree.Path][]tree.Entry{}
	q := share.Query{At: t.at, Path: share.Path(top), Depth: depth, Follow: true}
	err := t.files.List(t.ctx, q, func(sent share.Entry) error {
		p := tree.Path(sent.Path)
		if len(children) == 0 && p == top && sent.Type == share.Dir {
			children[top] = nil
			return nil
		}
		cut := strings.LastIndexByte(string(p), '/')
		dir, name := p[:max(cut, min(1, len(p)))], string(p[cut+1:])
		siblings, listed := children[dir]
		inOrder := len(siblings) == 0 || siblings[len(siblings)-1].Name() < name
		if !listed || !inOrder || record.CheckName(name) != nil || dir.Join(name) != p {
			return malformed("the path %.60q in a list of %s", p, top)
		}
		if p.Depth() > maxDepth {
			return fault.Usage.Errorf("%.60s…: directories are nested more than %d deep", p, maxDepth)
		}
		e, err := t.cache.add(p, sent)
		children[dir] = append(siblings, e)
		if e.IsDir() && depth == share.All {
			children[p] = nil
		}
		return err
	})
	if err == nil && len(children) == 0 {
		err = malformed("no list of %s", top)
	}
	if err == nil {
		t.cache.setChildren(children, depth == share.All)
	}
	return err
}

func (t *Tree) children(dir tree.Entry) ([]tree.Entry, error) {
	entries, known := t.cache.childrenOf(dir.Path)
	if known {
		return entries, nil
	}
	err := t.list(dir.Path, share.Children)
	entries, _ = t.cache.childrenOf(dir.Path)
	return entries, err
}

// List yields the entries of a directory, sorted by name.
func (t *Tree) List(dir tree.Entry) iter.Seq2[tree.Entry, error] {
	return func(yield func(tree.Entry, error) bool) {
		entries, err := t.children(dir)
		if err != nil {
			yield(tree.Entry{}, err)
			return
		}
		for _, e := range entries {
			if !yield(e, nil) {
				return
			}
		}
	}
}

// Names is [Tree.List]. Of each inode it gives only the type.
func (t *Tree) Names(dir tree.Entry) iter.Seq2[tree.Name, error] {
	return func(yield func(tree.Name, error) bool) {
		for e, err := range t.List(dir) {
			if !yield(tree.Name{Name: e.Name(), Ino: tree.Ino{}.Nth(0, e.Type)}, err) {
				return
			}
		}
	}
}

// Child returns the entry of a name in dir, or the zero one.
func (t *Tree) Child(dir tree.Entry, name string) (tree.Entry, error) {
	entries, err := t.children(dir)
	i, found := slices.BinarySearchFunc(entries, name, func(e tree.Entry, name string) int { return strings.Compare(e.Name(), name) })
	if !found {
		return tree.Entry{}, err
	}
	return entries[i], nil
}

// Walk yields top and all that is under it, each after its directory.
func (t *Tree) Walk(top tree.Entry) iter.Seq2[tree.Entry, error] {
	return func(yield func(tree.Entry, error) bool) {
		if err := t.Load(top); err != nil {
			yield(tree.Entry{}, err)
			return
		}
		t.walk(top, yield)
	}
}

func (t *Tree) walk(e tree.Entry, yield func(tree.Entry, error) bool) bool {
	if more := yield(e, nil); !more || !e.IsDir() {
		return more
	}
	entries, _ := t.cache.childrenOf(e.Path)
	return !slices.ContainsFunc(entries, func(child tree.Entry) bool { return !t.walk(child, yield) })
}
