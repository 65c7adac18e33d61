package folder

import (
	"context"
	"errors"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// attacher lets folders follow their view. They need no pause: an edit that the old view
// refuses stays on the disk.
func (s *Set) attacher() home.Attacher {
	return home.Attacher{List: s.attached, Move: s.move, Detach: s.detach, Folders: s.shown}
}

func (s *Set) shown(view objects.ID) map[string]tree.Path {
	paths := map[string]tree.Path{}
	for _, f := range s.of(view) {
		paths[f.spec.Dir] = f.spec.Path
	}
	return paths
}

func (s *Set) of(view objects.ID) (list []*Folder) {
	for _, f := range s.folders() {
		if f.spec.View == view {
			list = append(list, f)
		}
	}
	return list
}

func (s *Set) attached(view objects.ID) (list []home.Attachment, err error) {
	for _, f := range s.of(view) {
		list = append(list, home.Attachment{Kind: "folder", Name: f.spec.Dir, Busy: true})
	}
	return list, s.broken
}

func (s *Set) detach(_ context.Context, view objects.ID) (err error) {
	for _, f := range s.of(view) {
		err = errors.Join(err, s.Remove(f.spec.Dir))
	}
	return err
}

func (s *Set) move(ctx context.Context, from, to *home.View) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	for _, f := range s.of(from.Key()) {
		f.close()
		spec := s.stored(f.spec.ID)
		err := f.translate(ctx, from, to)
		if err == nil {
			spec.View = to.Key()
		}
		_, failure := s.replace(f, &spec, false)
		if err := errors.Join(err, failure); err != nil {
			return err
		}
	}
	return s.broken
}

// stored returns a folder's spec with any pause that it has entered since its start.
func (s *Set) stored(id ID) (spec Spec) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, other := range s.specs {
		if other.ID == id {
			spec = other
		}
	}
	return spec
}

// translation rewrites a ledger for a derived view. The rows go on telling local edits from
// what was synced, but no change may go through an entry of the old view.
type translation struct {
	ctx      context.Context
	ledger   ledger
	home     *home.Home
	old, new *tree.State
}

func (f *Folder) translate(ctx context.Context, from, to *home.View) (err error) {
	t := translation{ctx: ctx, ledger: f.ledger, home: to.Home}
	t.old, err = from.Tree.State(ctx)
	if err != nil {
		return err
	}
	t.new, err = to.Tree.State(ctx)
	if err != nil {
		return err
	}
	root, _ := t.new.Lookup(f.spec.Path) // without it the folder pauses
	if err := t.dir(0, f.spec.Path, root, false); err != nil {
		return err
	}
	return f.ledger.db.Flush()
}

// dir translates the rows of a directory, whose entry in the new view may be absent. It is
// lost if it, or one above it, was made by work that the new view leaves out.
func (t translation) dir(id dirID, path tree.Path, entry tree.Entry, lost bool) error {
	rows := map[string]row{}
	if err := t.ledger.list(id, func(name string, r row) { rows[name] = r }); err != nil {
		return err
	}
	for name, r := range rows {
		var e tree.Entry
		var err error
		if entry.IsDir() {
			e, err = t.new.Child(entry, name)
		}
		if err == nil && r.CopyOf == "" {
			err = t.row(id, path.Join(name), r, e, lost)
		}
		if err != nil {
			return err
		}
	}
	return errors.Join(t.ctx.Err(), t.ledger.db.Relieve())
}

func (t translation) row(dir dirID, path tree.Path, r row, e tree.Entry, lost bool) error {
	node, err := t.new.Folded().Node(r.Ino)
	if err != nil {
		return err
	}
	lost = lost || r.Ino != tree.Ino{} && node.Birth.IsZero()
	if r.Local.isDir() { // first, since this row is what says that they are lost
		if err := t.dir(r.Dir, path, e, lost); err != nil {
			return err
		}
	}
	seen, _ := t.old.Folded().Thaw(path, r.Seen) // one that cannot be read has no author
	now := t.versionOf(e)
	switch {
	case e.Exists() && now.sameBytes(r.Shared) && (e.IsDir() || e.Conflict == r.Conflict):
		r.Seen = fold.Freeze(e)
		r.Ino = e.Ino
		r.Shared.Content = now.Content
		if r.Local.sameBytes(now) {
			r.Local.Content = now.Content
		}
	case lost && !r.Local.isDir() && seen.Author == t.home.Key():
		// This member's own work has lost its place. Without a row it is stored anew.
		t.ledger.db.Apply(kv.Pair{Key: t.ledger.key(dir, path.Name())})
		return nil
	default: // an edit is stored beside whatever the new view has, and else the disk follows that
		r.Seen = nil
		r.Ino = tree.Ino{}
		r.Racy = true
	}
	t.ledger.db.Apply(t.ledger.set(dir, path.Name(), r))
	return nil
}

// versionOf leaves out attributes. A content that cannot be worked out matches no row.
func (t translation) versionOf(e tree.Entry) version {
	v := version{Type: e.Type, Target: e.Target}
	if e.Type != tree.File {
		return v
	}
	var err error
	v.Content, err = t.new.Content(t.ctx, e)
	if err != nil {
		return version{}
	}
	return v
}
