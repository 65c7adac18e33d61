package edit

import (
	"context"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Copying says how [Copy] works.
type Copying struct {
	// Recursive copies directories, and symlinks as themselves.
	Recursive bool
	// Preserve keeps modes, times and the hard links among the copies.
	Preserve bool
	// Keep passes over files that exist.
	Keep  bool
	Umask uint32
	// From, if set, is the view of the sources.
	From *Foreign
	// Moving replaces what a rename would, and nothing else.
	Moving bool
}

// Foreign is another view to copy from.
type Foreign struct {
	State *tree.State
	// Contents has the bytes of its files, as stored in the view of the copies.
	Contents map[tree.Path]objects.Content
	// Kept is set once a source was passed over, because its new name is taken.
	Kept bool
}

type copier struct {
	Copying
	ctx    context.Context
	tx     *tree.Txn
	source *tree.State
	copies map[tree.Ino]tree.Path // of files with several names
}

// Copy makes copies that share the blocks of their sources.
func Copy(ctx context.Context, tx *tree.Txn, sources []Arg, dest Dest, how Copying) error {
	source := tx.State
	if how.From != nil {
		source = how.From.State
	}
	entries := make([]tree.Entry, len(sources))
	for i, src := range sources {
		e, err := src.Find(source, !how.Recursive)
		if err != nil {
			return err
		}
		if e.IsDir() && !how.Recursive {
			return IsDirectory(e.Path).WithHint("`ivy cp -r` copies a directory")
		}
		entries[i] = e
	}
	spots, err := dest.spots(tx.State, namesOf(sources))
	if err != nil {
		return err
	}
	c := &copier{Copying: how, ctx: ctx, tx: tx, source: source, copies: map[tree.Ino]tree.Path{}}
	for i, at := range spots {
		at, err = spotIn(tx.State, at.dir, at.name)
		if err == nil {
			err = dest.admits(at, entries[i].IsDir())
		}
		if err == nil {
			err = c.copy(entries[i], at)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *copier) attrs(e tree.Entry, isNew bool) tree.Attrs {
	switch {
	case c.Preserve:
		return tree.Attrs{Mode: new(c.tx.Folded().CopyMode(e)), Mtime: e.Mtime}
	case isNew:
		return tree.Attrs{Mode: new(e.Mode & 0o777 &^ c.Umask)}
	}
	return tree.Attrs{}
}

func (c *copier) copy(e tree.Entry, at spot) (err error) {
	if c.Keep && at.old.Exists() && (!e.IsDir() || c.Moving) {
		if c.From != nil {
			c.From.Kept = true
		}
		return nil
	}
	if c.Moving && at.old.Exists() {
		at, err = c.vacate(e, at)
		if err != nil {
			return err
		}
	}
	if e.Type == tree.File {
		at, err = through(c.tx.State, at)
		if err != nil {
			return err
		}
	}
	switch {
	case at.old.Ino == e.Ino && c.From == nil: // a derived view has the inodes of its source
		return sameFile(e.Path, at.old.Path)
	case e.IsDir():
		return c.copyDir(e, at)
	case at.old.IsDir():
		return IsDirectory(at.old.Path)
	case e.Type == tree.File:
		return c.copyFile(e, at)
	case at.old.Exists():
		err = c.tx.Displace(at.old)
	}
	if err == nil {
		n := at.new(c.attrs(e, true))
		n.Beside = true
		_, err = c.tx.Symlink(n, e.Target)
	}
	return err
}

// vacate makes way for e as a rename would: it fills no directory that has entries, and
// writes through no symlink.
func (c *copier) vacate(e tree.Entry, at spot) (spot, error) {
	if at.old.IsDir() {
		entries, err := children(c.tx.State, at.old)
		if err == nil && len(entries) > 0 && e.IsDir() {
			err = fault.Precondition.Errorf("%s: %w", at.old.Path, syscall.ENOTEMPTY)
		}
		return at, err
	}
	if at.old.Type != tree.Symlink || e.Type != tree.File {
		return at, nil
	}
	err := c.tx.Remove(at.old)
	at.old = tree.Entry{}
	return at, err
}

func (c *copier) content(e tree.Entry) (objects.Content, error) {
	if c.From != nil {
		return c.From.Contents[e.Path], nil
	}
	return c.tx.Content(c.ctx, e)
}

func (c *copier) copyFile(e tree.Entry, at spot) error {
	content, err := c.content(e)
	if err != nil {
		return err
	}
	first, linked := c.copies[e.Ino]
	switch {
	case at.old.Exists():
		_, err = c.tx.Write(at.old, content, c.attrs(e, false))
	case linked:
		e, err = c.tx.Lookup(first)
		if err == nil {
			_, err = c.tx.Link(at.new(tree.Attrs{}), e)
		}
	default:
		_, err = c.tx.Create(at.new(c.attrs(e, true)), content)
		if c.Preserve && e.Nlink > 1 {
			c.copies[e.Ino] = at.path()
		}
	}
	return err
}

func (c *copier) copyDir(e tree.Entry, at spot) error {
	if e.Path.Contains(at.path()) && c.From == nil {
		return fault.Usage.Errorf("cannot copy %s into itself", e.Path)
	}
	entries, err := children(c.source, e)
	dir := at.old
	if err == nil && !dir.Exists() {
		dir, err = c.tx.Mkdir(at.new(c.attrs(e, true)))
	} else if err == nil && !dir.IsDir() {
		err = fault.Precondition.Errorf("%s: %w", dir.Path, syscall.ENOTDIR)
	}
	for i := 0; i < len(entries) && err == nil; i++ {
		at, err = spotIn(c.tx.State, dir, entries[i].Name())
		if err == nil {
			err = c.copy(entries[i], at)
		}
	}
	if err == nil {
		_, err = c.tx.SetAttrs(dir, c.attrs(e, false))
	}
	return err
}
