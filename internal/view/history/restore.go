package history

import (
	"cmp"
	"context"

	"example.org/ivy/internal/fault"
	"example.org/ivy/tree"
)

// Restore makes path what it was in then, and returns what that changed. If path had
// another name then, it keeps its present one. What a directory has gained since is
// removed, unless keepNew is set.
func Restore(ctx context.Context, tx *tree.Txn, then *tree.State, path tree.Path, keepNew bool) ([]Change, error) {
	old, oldErr := lookup(then, path)
	now, nowErr := lookup(tx.State, path)
	if err := cmp.Or(oldErr, nowErr); err != nil {
		return nil, err
	}
	if !old.Exists() && now.Exists() {
		if found, err := then.Find(now.Ino); err != nil {
			return nil, err
		} else if len(found) > 0 {
			old = found[0]
		}
	}
	if !old.Exists() {
		return nil, fault.Missing.Errorf("%s did not exist then", path).WithHint("`ivy log` with the path shows when it did")
	}
	dir, err := tx.MkdirAll(path.Dir())
	if err != nil {
		return nil, err
	}
	r := &restorer{ctx: ctx, tx: tx, then: then, keepNew: keepNew, linked: map[tree.Ino]tree.Entry{}}
	err = r.restore(old, now, tree.New{Dir: dir, Name: path.Name()})
	return r.changes, err
}

// restorer is one run of [Restore].
type restorer struct {
	ctx     context.Context
	tx      *tree.Txn
	then    *tree.State
	keepNew bool
	linked  map[tree.Ino]tree.Entry // what became of the files that had several names
	changes []Change
}

func (r *restorer) note(action Action, e tree.Entry) {
	r.changes = append(r.changes, Change{Action: action, Path: e.Path, Type: e.Type})
}

// restore turns now into old, at the name that n gives. Either may be the zero Entry.
func (r *restorer) restore(old, now tree.Entry, n tree.New) (err error) {
	if now.Exists() && (old.Type != now.Type || old.Target != now.Target) {
		if !old.Exists() && r.keepNew {
			return nil
		}
		r.note(Delete, now)
		if err := r.tx.RemoveAll(now); err != nil || !old.Exists() {
			return err
		}
		now, err = r.tx.Child(n.Dir, n.Name)
		if err != nil {
			return err
		}
		if now.Exists() { // it had been hidden behind a directory
			return r.restore(old, now, n)
		}
	}
	n.Attrs = tree.Attrs{Mode: &old.Mode, Owner: old.Owner, Mtime: old.Mtime}
	if old.IsDir() {
		n.Mtime = old.SetMtime()
	}
	if now.Exists() {
		now, err = r.update(old, now, n.Attrs)
	} else {
		now, err = r.create(old, n)
		if err == nil {
			r.note(Add, now)
		}
	}
	if old.Nlink > 1 {
		r.linked[old.Ino] = now
	}
	if err != nil || !old.IsDir() {
		return err
	}
	var pairs [][2]tree.Entry // a transaction cannot change while it lists
	err = eachPair(r.then, old, r.tx.State, now, func(a, b tree.Entry) error {
		pairs = append(pairs, [2]tree.Entry{a, b})
		return r.ctx.Err()
	})
	for _, p := range pairs {
		if err == nil {
			err = r.restore(p[0], p[1], tree.New{Dir: now, Name: cmp.Or(p[0].Path, p[1].Path).Name()})
		}
	}
	return err
}

func (r *restorer) create(old tree.Entry, n tree.New) (tree.Entry, error) {
	switch first := r.linked[old.Ino]; {
	case first.Exists():
		return r.tx.Link(n, first)
	case old.IsDir():
		return r.tx.Mkdir(n)
	case old.Type == tree.Symlink:
		return r.tx.Symlink(n, old.Target)
	}
	content, err := r.tx.Content(r.ctx, old)
	if err != nil {
		return tree.Entry{}, err
	}
	n.Mode = new(r.tx.Folded().CopyMode(old))
	return r.tx.Create(n, content)
}

func (r *restorer) update(old, now tree.Entry, attrs tree.Attrs) (tree.Entry, error) {
	same, err := sameBytes(r.ctx, r.tx.State, old, now)
	otherOwner := old.Owner != nil && !sameOwner(old.Owner, now.Owner)
	otherTime := old.Type == tree.File && !old.Mtime.Equal(now.Mtime)
	switch {
	case err != nil:
		return now, err
	case !same:
		content, err := r.tx.Content(r.ctx, old)
		if err != nil {
			return now, err
		}
		r.note(Modify, now)
		attrs.Mode = new(r.tx.Folded().CopyMode(old))
		return r.tx.Write(now, content, attrs)
	case old.Mode != now.Mode || otherOwner || otherTime:
		r.note(Attrs, now)
		return r.tx.SetAttrs(now, attrs)
	}
	return now, nil
}
