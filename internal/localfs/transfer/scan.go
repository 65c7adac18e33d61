package transfer

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// ScanOptions say what a scan compares with, and what it leaves out.
type ScanOptions struct {
	// Base, if set, is a recent state of the view, and Previous what it has where
	// the source will go. Files known to be as they are there are not read.
	Base     *tree.State
	Previous tree.Entry
	// Target is the path that the source will have.
	Target tree.Path
	// Exclude outranks the rules of ignore files.
	Exclude *ignore.Rules
	// OneDisk takes a directory of another file system as empty.
	OneDisk bool
	// DryRun stores nothing. The result must not be committed.
	DryRun bool
}

// Source is a local file or tree whose contents have been stored.
type Source struct {
	root    item
	shelf   *shelf
	exclude *ignore.Rules
	session *Session
	local   string
	fromTar bool

	// The items' verdicts of "same" hold for this entry in this state.
	base     *tree.State
	previous tree.Entry
	// upToDate is set if a receipt says that the view has it all. The items then
	// have no contents.
	upToDate bool
	// noExtras is set if it also says that the view has nothing else there.
	noExtras bool
	receipt  receipt
}

// Skipped reports whether all of it was left out.
func (src *Source) Skipped() bool { return src.root.skipped }

// Content returns the bytes of a source that is a file.
func (src *Source) Content() objects.Content { return src.root.content }

// Attrs returns the mode and time of the source itself.
func (src *Source) Attrs() tree.Attrs { return src.root.attrs() }

type scanner struct {
	*Session
	*pool
	ScanOptions
	shelf  *shelf
	home   FileID
	groups groups[FileID]
	// ofHome holds the mount points that show some of the home.
	ofHome map[string]bool
}

// Scan stores the contents of the file or tree at an absolute path, whose last
// name it does not follow. What cannot be read is left out: see [Session.Skips].
func (s *Session) Scan(ctx context.Context, path string, opts ScanOptions) (*Source, error) {
	parent, name, err := openParent(path)
	if err != nil {
		return nil, err
	}
	defer parent.Close()
	src := &Source{root: item{name: name}, exclude: opts.Exclude, session: s, local: path, base: opts.Base, previous: opts.Previous}
	src.shelf = s.newShelf()
	sc := &scanner{Session: s, pool: newPool(ctx), ScanOptions: opts, shelf: src.shelf, home: s.homeID()}
	root := &src.root
	root.Info, err = parent.Stat(name)
	if err != nil {
		sc.fail(err)
	} else if within(parent.Path, sc.home) {
		sc.skipItem(parent, root, ErrHome)
	} else {
		if root.Type == tree.Dir && s.Home != "" {
			sc.ofHome = aliasesOfHome(path, s.Home)
		}
		sc.scan(parent, root, place{depth: opts.Previous.Path.Depth()})
		if !src.findReceipt() {
			single := root.Type == tree.File && root.Size > cheapToRead
			var known marks
			if single {
				known = s.recall(path)
			}
			// All the work is found first, so that progress has its total.
			sc.compare(parent.Path, root, &opts.Previous, known)
			sc.store(parent, root)
			if single && !sc.DryRun {
				s.remember(path, []item{*root})
			}
		}
	}
	return src, sc.finish()
}

func lastName(path string) string {
	if path == "/" {
		return "."
	}
	return filepath.Base(path)
}

func openParent(path string) (Dir, string, error) {
	parent, err := openDir(filepath.Dir(path), searchOnly)
	return parent, lastName(path), err
}

// within reports whether the directory at path is dir or lies under it.
func within(path string, dir FileID) bool {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	for ; ; path = filepath.Dir(path) {
		if info, err := Stat(path, true); err == nil && info.ID == dir {
			return true
		}
		if path == filepath.Dir(path) {
			return false
		}
	}
}

// aliasesOfHome returns paths relative to dir.
func aliasesOfHome(dir, home string) map[string]bool {
	dir = disk.Resolve(dir)
	below := map[string]bool{}
	for path := range disk.Aliases(dir, disk.Resolve(home)) {
		below[strings.TrimPrefix(path[len(dir):], "/")] = true
	}
	return below
}

// place is where an item stands in its source.
type place struct {
	rel   string
	depth int
	rules *ignore.Rules
	// inFolder is set in the root of a folder.
	inFolder bool
}

func (sc *scanner) skipItem(d Dir, it *item, err error) {
	if errors.Is(err, fs.ErrNotExist) {
		err = ErrVanished
	}
	it.skipped, it.unread = true, false
	sc.skip(filepath.Join(d.Path, it.name), err)
}

// scan fills in an item whose Info is set, and all below it. It reads no contents.
func (sc *scanner) scan(d Dir, it *item, at place) {
	var err error
	switch it.Type {
	case tree.File:
		if it.Linked {
			it.extra = &extra{links: sc.groups.add(it.ID)}
		}
	case tree.Dir:
		err = sc.scanDir(d, it, at)
	case tree.Symlink:
		it.extra = &extra{}
		it.target, err = d.Readlink(it.name)
	default:
		err = ErrSpecial
	}
	if err != nil {
		sc.skipItem(d, it, err)
	}
}

func (sc *scanner) scanDir(parent Dir, it *item, at place) error {
	if it.ID == sc.home {
		return ErrHome
	}
	if sc.OneDisk && at.rel != "" && parent.Borders(it.Info) {
		it.extra = &extra{}
		it.shut = true
		return nil
	}
	d, err := parent.Sub(it.name)
	if err != nil {
		return err
	}
	defer d.Close()
	if err := sc.checkInput(parent, d, it, at); err != nil {
		return err
	}
	if parent.Borders(it.Info) {
		it.Info = d.trusted(it.Info)
	}
	it.withheld = ofFile(d.fd).withheld()
	names, err := d.Names()
	if err != nil {
		return err
	}
	_, at.inFolder = sc.Folders[it.ID]
	at.depth++
	if at.depth > tree.MaxDepth && len(names) > 0 {
		sc.fail(fault.Usage.Errorf("%.60s…: a path has at most %d levels", d.Path, tree.MaxDepth))
		return nil
	}
	if _, ok := slices.BinarySearch(names, ignore.FileName); ok {
		// Going on without its rules could share what they keep private.
		at.rules, err = loadRules(d, at)
		if err != nil {
			sc.fail(err)
			return nil
		}
	}
	it.extra = &extra{rules: at.rules, children: make([]item, len(names))}
	sc.each(len(names), func(i int) {
		child, here := &it.children[i], at
		child.name, here.rel = names[i], join(at.rel, names[i])
		var err error
		child.Info, err = d.Stat(child.name)
		switch isDir := child.Type == tree.Dir; {
		case sc.ScanOptions.Exclude.Match(here.rel, isDir) || at.rules.Match(here.rel, isDir) || IsTemp(child.name):
			child.skipped = true
		case err != nil:
			sc.skipItem(d, child, err)
		case sc.ofHome[here.rel]:
			sc.skipItem(d, child, ErrHome)
		default:
			sc.scan(d, child, here)
		}
	})
	sc.shelf.found(it)
	return nil
}

// checkInput refuses a directory that Ivy itself fills. Storing that would put the view
// into itself, one level deeper each time.
func (sc *scanner) checkInput(parent, d Dir, it *item, at place) error {
	// One who names the mount of another view asks for a copy.
	if view := d.disk.View; view != "" && parent.Borders(it.Info) && (at.rel != "" || view == sc.Lineage.Short()) {
		return ErrMount
	}
	if at.inFolder && it.name == FolderState {
		return ErrFolderState
	}
	if shows, ok := sc.Folders[it.ID]; ok {
		to := sc.Target
		if at.rel != "" {
			to = to.Join(at.rel)
		}
		if to != shows && shows.Contains(to) {
			return ErrFolder
		}
	}
	return nil
}

func loadRules(d Dir, at place) (*ignore.Rules, error) {
	fd, err := openat(d.fd, ignore.FileName, unix.O_RDONLY|unix.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrNotExist) { // a dangling symlink
		return at.rules, nil
	}
	if err != nil {
		return nil, d.failure("open", ignore.FileName, err)
	}
	f := os.NewFile(uintptr(fd), join(d.Path, ignore.FileName))
	defer f.Close()
	return at.rules.Read(at.rel, f)
}

// IsTemp reports whether name is that of a file still being written.
func IsTemp(name string) bool {
	return strings.HasPrefix(name, TempPrefix) && len(name) == len(TempPrefix)+12
}
