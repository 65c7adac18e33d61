package history

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/tree"
)

// maxTraced is the number of operations between two states past which comparing
// every directory is as quick as reading them.
const maxTraced = 20_000

// Difference is one path at which two states differ.
type Difference struct {
	Change
	// Old and New are zero where the state has nothing.
	Old, New tree.Entry
}

var errStop = errors.New("the caller has had enough")

// Diff yields how to differs from from, at or under paths, in the order of a walk.
// It compares names, types, modes, owners and bytes, but not times. It enters only
// the directories that the records between the two have touched.
func Diff(ctx context.Context, from, to *tree.State, paths ...tree.Path) iter.Seq2[Difference, error] {
	return func(yield func(Difference, error) bool) {
		d := &differ{ctx: ctx, from: from, to: to, paths: outermost(paths), yield: yield}
		err := d.trace()
		for _, p := range d.paths {
			old, oldErr := lookup(from, p)
			now, nowErr := lookup(to, p)
			err = cmp.Or(err, oldErr, nowErr)
			if err == nil {
				err = d.compare(old, now)
			}
		}
		if err != nil && !errors.Is(err, errStop) {
			yield(Difference{}, err)
		}
	}
}

func outermost(paths []tree.Path) (kept []tree.Path) {
	if len(paths) == 0 {
		return []tree.Path{"/"}
	}
	for _, p := range slices.Sorted(slices.Values(paths)) {
		if !slices.ContainsFunc(kept, func(outer tree.Path) bool { return outer.Contains(p) }) {
			kept = append(kept, p)
		}
	}
	return kept
}

// differ compares two states.
type differ struct {
	ctx      context.Context
	from, to *tree.State
	paths    []tree.Path
	touched  map[tree.Ino]bool // nil if anything may differ
	yield    func(Difference, error) bool
}

// trace marks what the records between the states name, and the directories above.
func (d *differ) trace() error {
	if ok, err := linear(d.from, d.to); !ok {
		return err
	}
	var queue []tree.Ino
	for _, pair := range [][2]*tree.State{{d.from, d.to}, {d.to, d.from}} {
		s := pair[0].Folded()
		for a, err := range newestFirst(d.ctx, s, pair[1].Tips()) {
			var rec *record.Record
			if err == nil {
				rec, err = s.Source.Get(a.Record)
			}
			if err != nil || len(queue)/3+rec.Len() > maxTraced {
				return err
			}
			for op, err := range s.Source.Ops(rec) {
				if err != nil {
					return err
				}
				queue = append(queue, op.Ino, op.At.Dir, op.From.Dir)
			}
		}
		detoured, err := s.Detoured()
		if err != nil {
			return err
		}
		queue = append(queue, detoured...)
	}
	d.touched = map[tree.Ino]bool{}
	for ; len(queue) > 0; queue = queue[1:] {
		if d.touched[queue[0]] {
			continue
		}
		d.touched[queue[0]] = true
		for _, s := range []*tree.State{d.from, d.to} {
			n, err := s.Folded().Node(queue[0])
			if err != nil {
				return err
			}
			for _, shown := range n.Shown {
				queue = append(queue, shown.At.Dir)
			}
		}
	}
	return nil
}

// linear reports whether one view made both states and, of each log, one of them
// continues the other. Numbers alone then say which records they share.
func linear(a, b *tree.State) (bool, error) {
	mine, theirs := a.Tips(), b.Tips()
	for _, x := range mine {
		for _, y := range theirs.Of(x.Log) {
			longer, tip := a, y
			if x.Seq < y.Seq {
				longer, tip = b, x
			}
			if held, err := longer.Folded().Applied(tip); held == nil || len(mine.Of(x.Log))+len(theirs.Of(x.Log)) > 2 {
				return false, err
			}
		}
	}
	return a.View().ID == b.View().ID, nil
}

// untouched reports whether both entries are the same inodes, which no record in between
// has touched.
func (d *differ) untouched(old, now tree.Entry) bool {
	same := func(a, b fold.Claim) bool { return a.Ino == b.Ino && !d.touched[a.Ino] }
	return d.touched != nil && slices.EqualFunc(fold.BasisOf(old).Claims, fold.BasisOf(now).Claims, same)
}

func (d *differ) emit(action Action, old, now tree.Entry) error {
	c := Change{Action: action, Path: cmp.Or(now.Path, old.Path), Type: cmp.Or(now.Type, old.Type)}
	if action == Rename {
		c.From = old.Path
	}
	if !d.yield(Difference{c, old, now}, nil) {
		return errStop
	}
	return nil
}

func (d *differ) compare(old, now tree.Entry) (err error) {
	switch {
	case d.ctx.Err() != nil || d.untouched(old, now) || !old.Exists() && !now.Exists():
		return d.ctx.Err()
	case !now.Exists():
		var moved tree.Entry
		moved, err = d.elsewhere(old, d.from, d.to)
		if err == nil && !moved.Exists() {
			err = d.emit(Delete, old, now)
		}
	case !old.Exists():
		var moved tree.Entry
		moved, err = d.elsewhere(now, d.to, d.from)
		if moved.Exists() {
			err = d.emit(Rename, moved, now)
		} else if err == nil {
			err = d.emit(Add, old, now)
		}
	case old.Type != now.Type:
		if err := d.compare(old, tree.Entry{}); err != nil {
			return err
		}
		return d.compare(tree.Entry{}, now)
	default:
		var same bool
		same, err = sameBytes(d.ctx, d.to, old, now)
		if err == nil && !same {
			err = d.emit(Modify, old, now)
		} else if err == nil && (old.Mode != now.Mode || !sameOwner(old.Owner, now.Owner)) {
			err = d.emit(Attrs, old, now)
		}
	}
	if err != nil {
		return err
	}
	return eachPair(d.from, old, d.to, now, d.compare)
}

func sameOwner(a, b *tree.Owner) bool { return a == b || a != nil && b != nil && *a == *b }

// sameBytes builds any merged bytes through s, which may be any state of the view.
func sameBytes(ctx context.Context, s *tree.State, e, f tree.Entry) (bool, error) {
	if e.Type != tree.File || e.Size != f.Size {
		return e.Type != tree.File && e.Target == f.Target, nil
	}
	a, err := s.Folded().Identity(ctx, e)
	if err != nil {
		return false, err
	}
	b, err := s.Folded().Identity(ctx, f)
	return err == nil && s.Folded().SameBytes(ctx, b, a), err
}

// elsewhere returns e's other name in other, if that is a plain rename: neither name
// is in use in the state that lacks it.
func (d *differ) elsewhere(e tree.Entry, own, other *tree.State) (none tree.Entry, err error) {
	found, err := other.Find(e.Ino)
	oneName := len(found) == 1 && e.Nlink <= 1 && found[0].Ino == e.Ino
	if !oneName ||
		!slices.ContainsFunc(d.paths, func(p tree.Path) bool { return p.Contains(found[0].Path) }) {
		return none, err
	}
	there, thereErr := lookup(own, found[0].Path)
	here, hereErr := lookup(other, e.Path)
	if err := cmp.Or(thereErr, hereErr); err != nil || there.Exists() || here.Exists() {
		return none, err
	}
	return found[0], nil
}

// eachPair visits, by name, the entries of two directories. What is no directory has none.
func eachPair(s *tree.State, dir tree.Entry, t *tree.State, other tree.Entry, visit func(a, b tree.Entry) error) (err error) {
	next := func() (tree.Entry, error, bool) { return tree.Entry{}, nil, false }
	if dir.IsDir() {
		var stop func()
		next, stop = iter.Pull2(s.List(dir))
		defer stop()
	}
	a, err, _ := next()
	upTo := func(b tree.Entry) {
		for err == nil && a.Exists() && (!b.Exists() || a.Name() < b.Name()) {
			err = visit(a, tree.Entry{})
			if err == nil {
				a, err, _ = next()
			}
		}
	}
	if other.IsDir() {
		for b, listErr := range t.List(other) {
			err = cmp.Or(err, listErr)
			if err != nil {
				return err
			}
			upTo(b)
			if err == nil && a.Exists() && a.Name() == b.Name() {
				err = visit(a, b)
				if err == nil {
					a, err, _ = next()
				}
			} else if err == nil {
				err = visit(tree.Entry{}, b)
			}
		}
	}
	upTo(tree.Entry{})
	return err
}
