package transfer

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/fold"
	"example.org/ivy/internal/ignore"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// ScanOptions say what a scan compares with, and what it leaves out.
type ScanOptions struct {
	// Base, if set, is a recent state of the view, and Previous what it has where
	// the source will go. Files known to be as they are there are not read.
	Base     *tree.State
	Previous tree.Entry
	// Exclude outranks the rules of ignore files.
	Exclude *ignore.Rules
	// DryRun stores nothing. The result must not be committed.
	DryRun bool
}

// Source is a local file or tree whose contents have been stored.
type Source struct {
	root    item
	exclude *ignore.Rules
	// The items' verdicts of "same" hold for this path in this state.
	path tree.Path
	tips refs.Vector
}

// Skipped reports whether all of it was left out.
func (src *Source) Skipped() bool { return src.root.skipped }

// Content returns the bytes of a source that is a file.
func (src *Source) Content() objects.Content { return src.root.content }

// Attrs returns the mode and time of the source itself.
func (src *Source) Attrs() tree.Attrs { return src.root.attrs() }

type scanner struct {
	*Session
	*crew
	ScanOptions
	home FileID

	linksMu sync.Mutex
	groups  map[FileID]*links
}

// Scan stores the contents of the file or tree at an absolute path, whose last
// name it does not follow. What cannot be read is left out: see [Session.Skips].
func (s *Session) Scan(ctx context.Context, path string, opts ScanOptions) (*Source, error) {
	parent, name, err := openParent(path)
	if err != nil {
		return nil, err
	}
	defer parent.Close()
	src := &Source{root: item{name: name}, exclude: opts.Exclude, path: opts.Previous.Path}
	if opts.Base != nil {
		src.tips = opts.Base.Tips()
	}
	sc := &scanner{Session: s, crew: newCrew(ctx), ScanOptions: opts, home: s.homeID(), groups: map[FileID]*links{}}
	root := &src.root
	if root.Info, err = parent.Stat(name); err != nil {
		sc.fail(err)
	} else if within(parent.Path, sc.home) {
		sc.leave(parent, root, ErrHome)
	} else {
		// A first pass finds the work, so that progress has its total.
		single := root.Type == tree.File && root.Size > cheapToRead
		var known marks
		if single {
			known = s.recall(path)
		}
		sc.survey(parent, root, versionOf(opts.Previous), place{known: known, depth: opts.Previous.Path.Depth()})
		if sc.store(parent, root); single && !sc.DryRun {
			s.remember(path, []item{*root})
		}
	}
	return src, sc.finish()
}

func openParent(path string) (Dir, string, error) {
	name := filepath.Base(path)
	if name == "/" {
		name = "."
	}
	parent, err := openDir(filepath.Dir(path), searchOnly)
	return parent, name, err
}

// within reports whether the directory at path is dir or lies under it.
func within(path string, dir FileID) bool {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	for ; ; path = filepath.Dir(path) {
		if info, err := Stat(path, true); err == nil && info.ID == dir {
			return true
		} else if path == filepath.Dir(path) {
			return false
		}
	}
}

// place is where an item stands in its source.
type place struct {
	rel   string
	depth int
	rules *ignore.Rules
	known marks
}

// versionOf returns nil for an entry that does not exist.
func versionOf(e tree.Entry) *tree.Entry {
	if !e.Exists() {
		return nil
	}
	return &e
}

func (sc *scanner) leave(d Dir, it *item, err error) {
	if errors.Is(err, fs.ErrNotExist) {
		err = ErrVanished
	}
	it.skipped, it.same, it.unread = true, false, false
	sc.skip(filepath.Join(d.Path, it.name), err)
}

// survey compares an item, whose Info is set, with what the view has.
func (sc *scanner) survey(d Dir, it *item, old *tree.Entry, at place) {
	if old != nil && old.Type != it.Type {
		old = nil
	}
	it.same = old != nil && it.sameAttrs(*old)
	var err error
	switch it.Type {
	case tree.File:
		sc.surveyFile(it, old, at.known)
	case tree.Dir:
		err = sc.surveyDir(d, it, old, at)
	case tree.Symlink:
		it.extra = &extra{}
		it.target, err = d.Readlink(it.name)
		it.same = it.same && it.target == old.Target
	default:
		err = ErrSpecial
	}
	if err != nil {
		sc.leave(d, it, err)
	}
}

func (sc *scanner) surveyFile(it *item, old *tree.Entry, known marks) {
	plain := false
	if old != nil {
		it.content, plain = fold.Plain(*old)
	}
	it.unread = !plain || !known.holds(it.Info, it.content)
	it.same = it.same && !it.unread && !it.Linked && old.Nlink == 1
	counted := false
	if it.Linked {
		sc.linksMu.Lock()
		group := sc.groups[it.ID]
		if counted = group != nil; !counted {
			group = &links{}
			sc.groups[it.ID] = group
		}
		sc.linksMu.Unlock()
		it.extra = &extra{links: group}
	}
	if it.unread && !counted {
		sc.Progress.AddTotal(it.Size)
	}
}

func (sc *scanner) surveyDir(parent Dir, it *item, old *tree.Entry, at place) error {
	if it.ID == sc.home {
		return ErrHome
	}
	d, err := parent.Sub(it.name)
	if err != nil {
		return err
	}
	defer d.Close()
	names, err := d.Names()
	if err != nil {
		return err
	}
	if at.depth++; at.depth > tree.MaxDepth && len(names) > 0 {
		sc.fail(fault.Usage.Errorf("%.60s…: a path has at most %d levels", d.Path, tree.MaxDepth))
		return nil
	}
	if _, ok := slices.BinarySearch(names, ignore.FileName); ok {
		// Going on without its rules could share what they keep private.
		if at.rules, err = loadRules(d, at); err != nil {
			sc.fail(err)
			return nil
		}
	}
	it.extra = &extra{rules: at.rules, children: make([]item, len(names))}
	if old != nil {
		at.known = sc.recall(d.Path)
	}
	entries, surplus := sc.pair(old, names)
	sc.each(len(names), func(i int) {
		child, here := &it.children[i], at
		child.name, here.rel = names[i], join(at.rel, names[i])
		var err error
		child.Info, err = d.Stat(child.name)
		switch isDir := child.Type == tree.Dir; {
		case sc.Exclude.Match(here.rel, isDir) || at.rules.Match(here.rel, isDir) || isTemp(child.name):
			child.skipped, child.same = true, true
		case err != nil:
			sc.leave(d, child, err)
		case entries == nil:
			sc.survey(d, child, nil, here)
		default:
			sc.survey(d, child, entries[i], here)
		}
	})
	it.same = it.same && !surplus
	for i := range it.children {
		it.same = it.same && it.children[i].same
		it.unread = it.unread || it.children[i].unread
	}
	return nil
}

func loadRules(d Dir, at place) (*ignore.Rules, error) {
	fd, err := openat(d.fd, ignore.FileName, unix.O_RDONLY|unix.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrNotExist) { // a dangling symlink
		return at.rules, nil
	} else if err != nil {
		return nil, d.failure("open", ignore.FileName, err)
	}
	f := os.NewFile(uintptr(fd), join(d.Path, ignore.FileName))
	defer f.Close()
	return at.rules.Read(at.rel, f)
}

func isTemp(name string) bool {
	return strings.HasPrefix(name, TempPrefix) && len(name) == len(TempPrefix)+12
}

// pair returns the entry in dir for each of the sorted names, and whether it has others.
func (sc *scanner) pair(dir *tree.Entry, names []string) (entries []*tree.Entry, surplus bool) {
	if dir == nil {
		return nil, false
	}
	entries = make([]*tree.Entry, len(names))
	for e, err := range sc.Base.List(*dir) {
		if err != nil {
			sc.fail(err)
		} else if i, ok := slices.BinarySearch(names, e.Name()); ok {
			entries[i] = &e
		} else {
			surplus = true
		}
	}
	return entries, surplus
}
