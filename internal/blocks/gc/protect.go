package gc

import (
	"slices"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// protect marks what no rule lets go.
func (p *plan) protect(horizon refs.Vector) error {
	tags, err := history.Tags(p.state)
	if err != nil {
		return err
	}
	// Without all lists of the present, nobody can say which old blocks it shares.
	p.marker.fetch = p.view.Fetch
	if err := p.protectState(p.state.Tips()); err != nil {
		return err
	}
	p.marker.fetch = p.tryFetch
	states := []refs.Vector{p.state.Tips()}
	for _, tag := range append(tags, history.Tag{Tips: horizon}) {
		// A tag may name records that a cut has since left out.
		tips, err := meet(p.state.Folded(), p.state.Tips(), tag.Tips)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(states, func(s refs.Vector) bool { return slices.Equal(s, tips) }) {
			states = append(states, tips)
		}
	}
	for _, tips := range states[1:] {
		if err := p.protectState(tips); err != nil {
			return err
		}
	}
	return p.protectConflicts()
}

// protectState keeps every file that has a name, or only lacks one for want of a repair.
func (p *plan) protectState(tips refs.Vector) error {
	s, err := p.view.Tree.At(p.marker.ctx, tips)
	if err != nil {
		return err
	}
	for n, err := range s.Folded().Nodes() {
		if err != nil {
			return err
		}
		if len(n.Shown) == 0 && n.Removed() {
			continue
		}
		merges := false
		for _, body := range n.Bodies {
			merges = merges || body.Partial
			if err == nil {
				err = p.marker.content(body.Content)
			}
		}
		if err == nil && merges {
			err = p.protectFile(s, n.Ino)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// protectFile keeps all sides of a file, and the writes that its bytes are merged from.
func (p *plan) protectFile(s *tree.State, ino tree.Ino) error {
	entries, err := s.Find(ino)
	for _, e := range entries {
		contents := fold.Sources(e)
		for _, c := range fold.BasisOf(e).Claims {
			for _, body := range c.Bodies {
				contents = append(contents, body.Content)
			}
		}
		if _, plain := fold.Plain(e); !plain {
			// Readers hold the merged bytes. Where they cannot be built, nobody does.
			if merged, err := s.Content(p.marker.ctx, e); err == nil {
				contents = append(contents, merged)
			}
		}
		for _, c := range contents {
			if err == nil {
				err = p.marker.content(c)
			}
		}
	}
	return err
}

// protectConflicts keeps what each view that `ivy lc` prints shows at the conflict.
func (p *plan) protectConflicts() error {
	ctx := p.marker.ctx
	open, err := conflict.List(p.state, "/")
	for _, c := range open {
		if err == nil && c.HasContents() {
			var base objects.Content
			base, err = c.Base(ctx, p.view.Tree)
			if err == nil {
				err = p.marker.content(base)
			}
		}
		views, paths := []refs.Vector{c.Before.Tips}, []tree.Path{c.Path}
		for _, side := range c.Sides {
			views = append(views, side.View.Tips)
			paths = append(paths, side.Path)
		}
		for _, tips := range views {
			if err == nil {
				err = p.protectPaths(tips, slices.Compact(paths))
			}
		}
	}
	return err
}

func (p *plan) protectPaths(tips refs.Vector, paths []tree.Path) error {
	s, err := p.view.Tree.At(p.marker.ctx, tips)
	if err != nil {
		return err
	}
	for _, path := range paths {
		top, err := s.Lookup(path)
		if path == "" || fault.KindOf(err) == fault.Missing {
			continue
		}
		if err != nil {
			return err
		}
		for e, err := range s.Walk(top) {
			if err == nil && e.Type == tree.File {
				err = p.protectFile(s, e.Ino)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}
