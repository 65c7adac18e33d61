package conflict

import (
	"context"
	"fmt"
	"slices"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

// KeepBoth closes c and loses no side's bytes. What shows stays, and other contents
// and other names get copies, whose paths it returns. It does nothing if tx no
// longer has c.
func (c Conflict) KeepBoth(ctx context.Context, tx *tree.Txn) (added []tree.Path, err error) {
	if open, err := c.OpenIn(tx.State); !open {
		return nil, err
	}
	r, e := resolution{c, ctx, tx}, c.clash.Entry
	switch c.Kind {
	case Merged:
		content, err := tx.Content(ctx, e)
		if err != nil {
			return nil, err
		}
		return nil, r.keepOnly(fold.BasisOf(e).Claims[0], content, new(e.Mtime.UnixNano()))
	case FileDir:
		return r.renameFiles()
	}
	if err := r.take(0); err != nil {
		return nil, err
	}
	for i := 1; i < len(c.Sides); i++ {
		var copied tree.Entry
		switch place := c.clash.Sides[i].Place; {
		case c.Kind == EditEdit:
			copied, err = r.copySide(i)
		case (c.Kind == RenameRename || c.Kind == DeleteRename) && !place.Gone:
			copied, err = r.copyTo(place.At, i)
		}
		if err != nil {
			return nil, err
		}
		if copied.Exists() {
			added = append(added, copied.Path)
		}
	}
	return added, nil
}

// freeName returns a free name at or beside at. It depends only on what members share,
// so that two who keep both sides make the same names.
func (r resolution) freeName(at tree.Slot, side int) (tree.New, error) {
	if err := r.keepParents(at.Dir); err != nil {
		return tree.New{}, err
	}
	dirs, err := r.tx.Find(at.Dir)
	if err == nil && len(dirs) == 0 { // its directory does not count in this view
		dirs, err = r.tx.Find(record.Root)
	}
	if err != nil {
		return tree.New{}, err
	}
	who := "other"
	if authors := r.Sides[side].Authors; len(authors) > 0 {
		who = r.tx.View().Member(authors[0]).Name
		if who == "" || record.CheckName(who) != nil {
			who = authors[0].Short()
		}
	}
	n := tree.New{Dir: dirs[0], Name: at.Name}
	for try := 1; ; try++ {
		if e, err := r.tx.Child(n.Dir, n.Name); err != nil || !e.Exists() {
			return n, err
		}
		n.Name = fold.Marked(at.Name, who)
		if try > 1 {
			n.Name = fold.Marked(at.Name, fmt.Sprintf("%s-%d", who, try))
		}
	}
}

// copySide stores the contents of a hidden side under a free name.
func (r resolution) copySide(i int) (tree.Entry, error) {
	c := r.clash.Sides[i].Claim
	n, err := r.freeName(c.Here.At, i)
	if err != nil {
		return tree.Entry{}, err
	}
	if c.Ino.Type() == tree.Symlink {
		return r.tx.Symlink(n, c.Target)
	}
	mtime, err := r.mtime(i)
	if err != nil {
		return tree.Entry{}, err
	}
	n.Mtime = time.Unix(0, mtime)
	n.Mode = chosen(c.Modes, r.clash.Sides[i], r.Sides[i])
	if n.Mode == nil {
		n.Mode = new(fold.ModeOf(c.Node))
	}
	n.Mode = new(*n.Mode &^ 0o6000) // else another's setuid or setgid would pass for this member's
	content, err := r.contentThrough(r.ctx, r.tx.State, i)
	if err != nil {
		return tree.Entry{}, err
	}
	return r.tx.Create(n, content)
}

// copyTo copies the entry to the name that a side asked for, or to a free one beside it.
func (r resolution) copyTo(at tree.Slot, side int) (tree.Entry, error) {
	n, err := r.freeName(at, side)
	if err != nil {
		return tree.Entry{}, err
	}
	return r.copy(r.clash.Entry, n)
}

// copy copies e, with all under it.
func (r resolution) copy(e tree.Entry, n tree.New) (tree.Entry, error) {
	n.Attrs = tree.Attrs{Mode: new(r.tx.Folded().CopyMode(e)), Owner: e.Owner, Mtime: e.Mtime}
	switch e.Type {
	case tree.Symlink:
		return r.tx.Symlink(n, e.Target)
	case tree.File:
		content, err := r.tx.Content(r.ctx, e)
		if err != nil {
			return tree.Entry{}, err
		}
		return r.tx.Create(n, content)
	}
	dir, err := r.tx.Mkdir(n)
	if err != nil {
		return dir, err
	}
	for child, err := range r.state.List(e) {
		if err == nil {
			_, err = r.copy(child, tree.New{Dir: dir, Name: child.Name()})
		}
		if err != nil {
			return dir, err
		}
	}
	return dir, nil
}

// renameFiles moves aside the files that have the name of a directory.
func (r resolution) renameFiles() ([]tree.Path, error) {
	b := fold.BasisOf(r.clash.Entry)
	n, err := r.freeName(b.Rivals[0].Here.At, slices.IndexFunc(r.Sides, func(s Side) bool { return s.Type != tree.Dir }))
	if err != nil {
		return nil, err
	}
	for _, c := range b.Rivals {
		if err := r.move(c, tree.Slot{Dir: c.Here.At.Dir, Name: n.Name}, c.Place().Exclusive); err != nil {
			return nil, err
		}
	}
	return []tree.Path{n.Dir.Path.Join(n.Name)}, nil
}
