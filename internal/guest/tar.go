package guest

import (
	"io"
	"os"
	"slices"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/localfs/archive"
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/share"
	"example.org/ivy/tree"
)

// unpacking sends the entries of a tar as they are read. The change is dropped if the tar
// turns out to be bad.
type unpacking struct {
	*upload
	src     source
	emit    emitter
	exclude *ignore.Rules
	// named has what the tar has put so far, and dirs its entries for directories.
	named    map[tree.Path]tree.Type
	dirs     []archive.Entry
	removals int
}

// errDropped ends the reading of a tar whose change has failed for another reason.
var errDropped = fault.Failure.Errorf("the change was dropped")

func (u *upload) writeTar(src source, emit emitter) bool {
	p := &unpacking{upload: u, src: src, emit: emit, exclude: ignore.Patterns(u.opts.Exclude), named: map[tree.Path]tree.Type{}}
	err := p.run()
	if u.failed == nil {
		u.failed = err
	}
	return err == nil
}

func (p *unpacking) run() error {
	top := p.src.old
	if top.Exists() && !top.IsDir() {
		return fault.Precondition.Errorf("%s: %w", top.Path, syscall.ENOTDIR).WithHint("the entries of a tar go in a directory")
	}
	if err := p.Load(top); err != nil {
		return err
	}
	in := p.Local.Stdin()
	if path := p.src.Local; path != "-" {
		f, err := p.Local.OpenFile(path, os.O_RDONLY, 0)
		if err != nil {
			return transfer.PathFault(path, err)
		}
		defer f.Close()
		in = f
	}
	p.named[p.src.Path] = tree.Dir
	if err := p.step(p.src.Path, tree.Dir, share.Step{Op: share.Mkdir, Parents: true, IfVersion: p.condition()}); err != nil {
		return err
	}
	opts := transfer.ScanOptions{Target: p.src.Path, Exclude: p.exclude}
	if err := p.Files.StreamTar(p.ctx, in, opts, p.add); err != nil {
		return err
	}
	if p.opts.Delete && top.Exists() {
		if _, err := p.prune(top); err != nil {
			return err
		}
	}
	if err := transfer.CheckRemovals(p.removals, p.opts.MaxDelete); err != nil {
		return err
	}
	return p.finishDirs()
}

// step sends one whose outcome is reported.
func (p *unpacking) step(path tree.Path, t tree.Type, step share.Step) error {
	p.pending[p.sent] = pending{p.src.Input, path, t}
	if !p.emit(path, step) {
		return errDropped
	}
	return nil
}

func (p *unpacking) pathOf(name string) tree.Path {
	if name == "" {
		return p.src.Path
	}
	return p.src.Path.Join(name)
}

// before returns what the link had at a path under the destination.
func (p *unpacking) before(path tree.Path) (e tree.Entry) {
	if path == p.src.Path {
		return p.src.old
	}
	if dir := p.before(path.Dir()); dir.IsDir() {
		e, _ = p.Child(dir, path.Name()) // all of it is loaded
	}
	return e
}

// makeDir replaces a symlink on the way, so that no entry goes where that leads.
func (p *unpacking) makeDir(path tree.Path) error {
	if p.named[path] == tree.Dir {
		return nil
	}
	if err := p.makeDir(path.Dir()); err != nil {
		return err
	}
	p.named[path] = tree.Dir
	return p.step(path, tree.Dir, share.Step{Op: share.Mkdir, Replace: true})
}

func (p *unpacking) add(e archive.Entry, body io.Reader) error {
	path := p.pathOf(e.Name)
	if e.Type == tree.Dir {
		p.dirs = append(p.dirs, e)
		return p.makeDir(path)
	}
	if err := p.makeDir(path.Dir()); err != nil {
		return err
	}
	p.named[path] = e.Type
	if e.Type == 0 { // it is left out, and what has its name stays
		return nil
	}
	if err := p.bury(p.before(path)); err != nil {
		return err
	}
	step := share.Step{Op: share.Put, Mode: &e.Mode, Mtime: new(e.Mtime.UnixNano()), Replace: true, Recursive: true}
	switch {
	case e.SameAs != "":
		return p.copy(p.pathOf(e.SameAs), path, step)
	case e.Type == tree.Symlink:
		step.Op, step.Target, step.Mode = share.Link, e.Target, nil
	default:
		step.Data = body
	}
	return p.step(path, e.Type, step)
}

// copy stands in for a hard link, which no step can make.
func (p *unpacking) copy(from, to tree.Path, attrs share.Step) error {
	p.named[to] = p.named[from]
	if from == to || p.named[from] == 0 {
		return nil
	}
	p.pending[p.sent] = pending{p.src.Input, to, p.named[from]}
	if !p.emit(from, share.Step{Op: share.Copy, To: share.Path(to), Replace: true, Recursive: true}) ||
		!p.emit(to, share.Step{Op: share.SetAttrs, Mtime: attrs.Mtime}) {
		return errDropped
	}
	return nil
}

// bury keeps one entry from removing a whole tree that nobody asked to remove.
func (p *unpacking) bury(old tree.Entry) error {
	for e, err := range p.Walk(old) {
		switch {
		case err != nil:
			return err
		case e.Path == old.Path:
		case !p.opts.Delete:
			return fault.Precondition.Errorf("the tar has a file or symlink at %s: %w", old.Path, syscall.ENOTEMPTY).
				WithHint("remove the directory first, or --exclude the entry; --delete replaces it too")
		default:
			p.removals++
		}
	}
	return nil
}

// prune removes from a directory what the tar lacks, and reports whether anything stays.
func (p *unpacking) prune(dir tree.Entry) (left bool, err error) {
	entries, err := p.children(dir)
	for _, e := range slices.Backward(entries) {
		typ, named := p.named[e.Path]
		stays := named || p.exclude.Match(p.src.Path.Rel(e.Path), e.IsDir())
		if e.IsDir() && (typ == tree.Dir || !stays) {
			var below bool
			below, err = p.prune(e)
			stays = stays || below
		}
		if err == nil && !stays {
			p.removals++
			err = p.step(e.Path, e.Type, share.Step{Op: share.Remove, Force: true})
		}
		if err != nil {
			return false, err
		}
		left = left || stays
	}
	return left, err
}

// finishDirs sets modes and times last, since what goes in a directory changes its time.
func (p *unpacking) finishDirs() error {
	for _, e := range p.dirs {
		path := p.pathOf(e.Name)
		if p.named[path] != tree.Dir {
			continue
		}
		if old := p.before(path); old.IsDir() && old.Mode != e.Mode {
			p.pending[p.sent] = pending{p.src.Input, path, tree.Dir}
		}
		if !p.emit(path, share.Step{Op: share.SetAttrs, Mode: &e.Mode, Mtime: new(e.Mtime.UnixNano())}) {
			return errDropped
		}
	}
	return nil
}
