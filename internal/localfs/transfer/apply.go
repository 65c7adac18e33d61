package transfer

import (
	"context"
	"slices"

	"example.org/ivy/tree"
)

// Action is what storing or extracting did to a path.
type Action string

// The actions.
const (
	Added   Action = "add"
	Changed Action = "modify"
	Removed Action = "delete"
	// Retouched is a change of the mode or time alone.
	Retouched Action = "attrs"
)

// Target says where a [Source] goes, and how.
type Target struct {
	Path tree.Path
	// Delete removes what the source lacks, unless it was skipped or is ignored.
	Delete bool
	// Exclusive is that of [tree.New], for Path itself.
	Exclusive bool
	// Report, if set, is told of each change. The entry is the old one only for a
	// removal, and a directory that is replaced counts once.
	Report func(Action, tree.Entry)
	// Buried, if set, is told of a directory that is about to be replaced, with all in it.
	Buried func(tree.Entry) error
}

type applier struct {
	Target
	ctx context.Context
	tx  *tree.Txn
	src *Source

	trusted bool                // nothing has changed since the scan
	inodes  map[*links]tree.Ino // the file that a group of local names became
	named   map[*links]tree.Path
	taken   map[tree.Ino]bool // files with several names that stand for a local file
}

// Apply makes the target equal to the source, and makes its parents. If the transaction
// is dropped, Apply may be called again with another.
func (src *Source) Apply(ctx context.Context, tx *tree.Txn, t Target) error {
	if src.root.skipped {
		return nil
	}
	src.receipt = receipt{}
	a := &applier{
		Target: t, ctx: ctx, tx: tx, src: src,
		trusted: !tx.Changed() && t.Path == src.previous.Path && tx.View() == src.base.View() && slices.Equal(tx.Tips(), src.base.Tips()),
		inodes:  map[*links]tree.Ino{}, named: map[*links]tree.Path{}, taken: map[tree.Ino]bool{},
	}
	dir, err := tx.MkdirAll(t.Path.Dir())
	old := dir
	if err == nil && t.Path != "/" {
		old, err = tx.Child(dir, t.Path.Name())
	}
	if err != nil || src.upToDate && a.trusted && (src.noExtras || !t.Delete) {
		return err
	}
	if src.upToDate {
		if err := src.root.takeContents(ctx, tx, src.shelf, src.base, src.previous); err != nil {
			return err
		}
	}
	src.receipt = receipt{path: t.Path, view: tx.View().ID, tips: tx.Tips(), exact: t.Delete || !old.IsDir()}
	if !a.trusted || !src.root.same {
		_, err = a.apply(tree.New{Dir: dir, Name: t.Path.Name(), Exclusive: t.Exclusive}, &src.root, old, "")
	}
	return err
}

func (a *applier) report(action Action, e tree.Entry) {
	if a.Report != nil {
		a.Report(action, e)
	}
}

// apply reports whether it made or replaced a name, which changes the directory's time.
func (a *applier) apply(n tree.New, it *item, old tree.Entry, rel string) (renamed bool, err error) {
	action := Added
	if old.Exists() {
		if a.fits(it, old) {
			return false, a.update(it, old, rel)
		}
		action = Changed
		if old.IsDir() {
			err = a.bury(old)
		} else {
			err = a.tx.Displace(old)
		}
		if err != nil {
			return false, err
		}
	}
	n.Attrs = it.attrs()
	n.Beside = true // the name has been looked up
	e, err := a.create(n, it)
	if err != nil {
		return false, err
	}
	a.report(action, e)
	if it.Type == tree.Dir {
		err = a.fill(it, e, rel, true)
	}
	return true, err
}

func (a *applier) bury(dir tree.Entry) error {
	if a.Buried != nil {
		if err := a.Buried(dir); err != nil {
			return err
		}
	}
	return a.tx.RemoveAll(dir)
}

// fits reports whether old can become the item, and stay the same inode.
func (a *applier) fits(it *item, old tree.Entry) bool {
	switch {
	case it.Type != old.Type:
		return false
	case it.Type == tree.Symlink:
		return it.target == old.Target
	}
	if ino, ok := a.inodes[it.linked()]; ok {
		return ino == old.Ino
	}
	if a.src.fromTar && old.Nlink > 1 { // a write would show under its other names, wherever those are
		if same, _ := Holds(a.ctx, a.tx.State, old, it.content); !same || !it.sameAttrs(old) {
			return false
		}
	}
	return !a.taken[old.Ino]
}

func (a *applier) create(n tree.New, it *item) (tree.Entry, error) {
	switch it.Type {
	case tree.Dir:
		return a.tx.Mkdir(n)
	case tree.Symlink:
		return a.tx.Symlink(n, it.target)
	}
	if first, ok := a.named[it.linked()]; ok {
		e, err := a.tx.Lookup(first)
		if err != nil {
			return e, err
		}
		a.taken[e.Ino] = true
		return a.tx.Link(n, e)
	}
	if it.stored && a.tx.Guard != nil {
		a.tx.Guard.Stored(it.content)
	}
	e, err := a.tx.Create(n, it.content)
	a.note(it, e)
	return e, err
}

func (a *applier) note(it *item, e tree.Entry) {
	if group := it.linked(); group != nil {
		a.inodes[group], a.named[group] = e.Ino, e.Path
	}
	if e.Nlink > 1 {
		a.taken[e.Ino] = true
	}
}

func (a *applier) update(it *item, e tree.Entry, rel string) (err error) {
	same := true
	switch it.Type {
	case tree.Dir:
		return a.fill(it, e, rel, false)
	case tree.File:
		a.note(it, e)
		same, err = Holds(a.ctx, a.tx.State, e, it.content)
		if err != nil {
			return err
		}
	}
	action := Retouched
	switch {
	case !same:
		action = Changed
		e, err = a.tx.Write(e, it.content, it.attrsOver(e))
	case !it.sameAttrs(e):
		e, err = a.tx.SetAttrs(e, it.attrsOver(e))
	default:
		return nil
	}
	a.report(action, e)
	return err
}

// fill brings the entries of a directory up to date, and then its own time.
func (a *applier) fill(it *item, dir tree.Entry, rel string, isNew bool) (err error) {
	if err := a.src.shelf.take(it); err != nil {
		return err
	}
	defer a.src.shelf.put(it)
	touched := false
	if a.Delete && !isNew && !it.shut {
		touched, err = a.prune(it, dir, rel)
		if err != nil {
			return err
		}
	}
	for i := range it.children {
		child := &it.children[i]
		if child.skipped || child.same && a.trusted && !isNew {
			continue
		}
		var old tree.Entry
		if !isNew {
			old, err = a.tx.Child(dir, child.name)
			if err != nil {
				return err
			}
		}
		renamed, err := a.apply(tree.New{Dir: dir, Name: child.name}, child, old, join(rel, child.name))
		if err != nil {
			return err
		}
		touched = touched || renamed
	}
	if it.implied || it.sameAttrs(dir) && !touched {
		return nil
	}
	dir, err = a.tx.SetAttrs(dir, it.attrsOver(dir))
	if err == nil && !touched {
		a.report(Retouched, dir)
	}
	return err
}
