package home

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/localfs/ignore"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// FindRequest picks entries. Each field that is set must match.
type FindRequest struct {
	// Name is a shell pattern for the last part of the path.
	Name *string
	// Types, if there are any, are the ones to keep.
	Types []tree.Type
	// MinSize and MaxSize keep only files.
	MinSize, MaxSize *int64
	// Since keeps what was changed, or deleted, after a moment.
	Since *Moment
	// Authors are those who wrote the entry or, for one that is gone, deleted it.
	Authors  []string
	Conflict bool
}

// Finder is a [FindRequest] for one state. It reads no content.
type Finder struct {
	FindRequest
	view    *View
	state   *tree.State
	walk    func(top tree.Entry) iter.Seq2[tree.Entry, error]
	name    *ignore.Rules
	authors []refs.Key
	then    *tree.State // at Since
}

// Deleted is an entry that is gone, as it last was.
type Deleted struct {
	tree.Entry
	// State is the last that has it, and At names that: a record or, if no single record
	// leads to that state, a historic view.
	State *tree.State
	At    objects.ID
	// By is the record that deleted it.
	By history.Record
}

// Finder checks r.
func (v *View) Finder(ctx context.Context, s *tree.State, r FindRequest) (f *Finder, err error) {
	f, err = newFinder(r, s.Walk)
	if err != nil {
		return nil, err
	}
	f.view, f.state = v, s
	f.authors, err = findMembers(s.View(), r.Authors)
	if err == nil && r.Since != nil {
		f.then, err = v.StateAt(ctx, *r.Since)
	}
	return f, err
}

func newFinder(r FindRequest, walk func(tree.Entry) iter.Seq2[tree.Entry, error]) (*Finder, error) {
	f := &Finder{FindRequest: r, walk: walk}
	if r.Name != nil {
		if *r.Name == "" || strings.ContainsAny(*r.Name, "/\n") {
			return nil, fault.Usage.Errorf("the pattern %q can match no name", *r.Name).WithHint("it is for the last part of a path; ? stands for a newline")
		}
		f.name = f.name.With("", []byte("/"+keepTrailingBlank(*r.Name)))
	}
	return f, nil
}

// keepTrailingBlank guards what a line of an ignore file would lose.
func keepTrailingBlank(pattern string) string {
	rest, last := pattern[:len(pattern)-1], pattern[len(pattern)-1:]
	if (last == " " || last == "\r") && !strings.HasSuffix(rest, `\`) {
		return rest + "[" + last + "]"
	}
	return pattern
}

// fits applies the tests that mean the same for what is there and what is gone.
func (f *Finder) fits(e tree.Entry) bool {
	switch {
	case len(f.Types) > 0 && !slices.Contains(f.Types, e.Type):
	case f.MinSize != nil && (e.Type != tree.File || e.Size < *f.MinSize):
	case f.MaxSize != nil && (e.Type != tree.File || e.Size > *f.MaxSize):
	case f.Conflict && !e.Conflict:
	case f.Name != nil && (e.Path == "/" || !f.name.Match(e.Name(), e.IsDir())):
	default:
		return true
	}
	return false
}

func (f *Finder) isBy(author refs.Key) bool {
	return len(f.authors) == 0 || slices.Contains(f.authors, author)
}

// Present yields the entries at or under top, each after its directory.
func (f *Finder) Present(ctx context.Context, top tree.Entry) iter.Seq2[tree.Entry, error] {
	return func(yield func(tree.Entry, error) bool) {
		for e, err := range f.walk(top) {
			matches := err == nil && f.fits(e) && f.isBy(e.Author)
			if matches && f.then != nil {
				matches, err = f.hasChanged(e)
			}
			err = cmp.Or(err, ctx.Err())
			if (matches || err != nil) && !yield(e, err) || err != nil {
				return
			}
		}
	}
}

func (f *Finder) hasChanged(e tree.Entry) (bool, error) {
	old, err := f.then.Lookup(e.Path)
	if fault.IsAbsent(err) {
		return true, nil
	}
	return old.Ino != e.Ino || old.Mode != e.Mode || !e.IsDir() && old.Version() != e.Version(), err
}

// Deleted yields the paths at or under top that were deleted and have not come back, the
// latest first.
func (f *Finder) Deleted(ctx context.Context, top tree.Path) iter.Seq2[Deleted, error] {
	return func(yield func(Deleted, error) bool) {
		filter := history.Filter{Path: "/"}
		if f.then != nil {
			filter.Since = f.then.Tips()
		}
		seen := map[tree.Path]bool{}
		for r, err := range history.Log(ctx, f.state, filter) {
			var found []Deleted
			if err == nil {
				found, err = f.deletedBy(ctx, r, top, seen)
			}
			if err != nil {
				yield(Deleted{}, err)
				return
			}
			for _, d := range found {
				if !yield(d, nil) {
					return
				}
			}
		}
	}
}

// deletedBy returns what matches of the paths that r deleted and that are not yet seen.
func (f *Finder) deletedBy(ctx context.Context, r history.Record, top tree.Path, seen map[tree.Path]bool) (found []Deleted, err error) {
	d := Deleted{By: r}
	for _, c := range r.Changes {
		if c.Action != history.Delete || seen[c.Path] || !top.Contains(c.Path) && !c.Path.Contains(top) {
			continue
		}
		if d.State == nil {
			d.State, d.At, err = f.before(ctx, r.Tip)
			if err != nil {
				return nil, err
			}
		}
		removed, err := d.State.Lookup(c.Path)
		if fault.IsAbsent(err) { // the same record made it
			continue
		}
		if err != nil {
			return nil, err
		}
		for e, err := range d.State.Walk(removed) {
			if err != nil {
				return nil, err
			}
			if seen[e.Path] || !top.Contains(e.Path) {
				continue
			}
			seen[e.Path] = true
			gone, err := f.isGone(e)
			if err != nil {
				return nil, err
			}
			if gone && f.fits(e) && f.isBy(r.Log.Member) {
				d.Entry = e
				found = append(found, d)
			}
		}
	}
	slices.SortFunc(found, func(a, b Deleted) int { return cmp.Compare(a.Path, b.Path) })
	return found, nil
}

// isGone reports whether e's name is free, and e did not only move.
func (f *Finder) isGone(e tree.Entry) (bool, error) {
	if _, err := f.state.Lookup(e.Path); !fault.IsAbsent(err) {
		return false, err
	}
	elsewhere, err := f.state.Find(e.Ino)
	return len(elsewhere) == 0 || e.Nlink > 1 && !e.IsDir(), err
}

// before returns the state that the writer of a record had, and a name for it.
func (f *Finder) before(ctx context.Context, tip refs.Tip) (s *tree.State, name objects.ID, err error) {
	tips, err := f.state.Folded().Before(tip)
	if err != nil {
		return nil, name, err
	}
	parents, err := history.Parents(f.state, tip, nil)
	switch {
	case err != nil:
	case len(parents) == 1:
		name = parents[0].Record
	default:
		name, err = f.view.KeyAt(tips)
	}
	if err != nil {
		return nil, name, err
	}
	s, err = f.view.Tree.At(ctx, tips)
	return s, name, err
}
