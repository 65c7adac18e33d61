package home

import (
	"context"
	"slices"
	"sync"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// past tells the versions that a view can do without from those that it needs. It works
// that out only when it is first asked.
type past struct {
	view *View
	// present has a path for the top block of each content that shows or is in conflict.
	// It is nil if the present cannot be read.
	present func() map[objects.ID]tree.Path
	rules   func() func(top objects.ID) bool
	gaps    map[objects.ID]gap
}

func (v *View) newPast(ctx context.Context) *past {
	return &past{
		view:    v,
		present: sync.OnceValue(func() map[objects.ID]tree.Path { return v.presentTops(ctx) }),
		rules:   sync.OnceValue(func() func(objects.ID) bool { return v.Home.collector.Prunable(ctx, v.Tree, v.Home.Key()) }),
		gaps:    map[objects.ID]gap{},
	}
}

func (v *View) presentTops(ctx context.Context) map[objects.ID]tree.Path {
	s, err := v.Tree.State(ctx)
	if err != nil {
		return nil
	}
	root, err := s.Root()
	if err != nil {
		return nil
	}
	tops := map[objects.ID]tree.Path{}
	for e, err := range blocks.Files(s, root) {
		if err != nil {
			return nil
		}
		for _, c := range blocks.ContentsOf(e) {
			tops[c.Block] = e.Path
		}
	}
	return tops
}

// pathOf reports whether the present needs a content, and for which path. In doubt it does.
func (p *past) pathOf(top objects.ID) (path tree.Path, current bool) {
	tops := p.present()
	if tops == nil {
		return "/", true
	}
	path, current = tops[top]
	return path, current
}

// prunable reports whether the view's rules let members prune a content.
func (p *past) prunable(top objects.ID) bool { return p.rules()(top) }

// gap says what the home lacks of a content. A greater one is worse.
type gap int

const (
	noGap     gap = iota
	neverCame     // each block that it lacks is on a wantlist
	vanished      // it lacks a block that it once had, or never asked for
)

// excuses reports whether it is no fault that a version cannot be read: it is purged,
// this home pruned it, the rules let other members prune it, or it is an earlier one that never came.
func (p *past) excuses(record objects.ID, c objects.Content) bool {
	h := p.view.Home
	if h.keeper.Withheld(c.Block) || h.keeper.Pruned(residency.Version{Record: record, Top: c.Block}) {
		return true
	}
	if h.net.Lazy(p.view.Lineage) { // the check asks no content of it
		return false
	}
	switch p.gapIn(c) {
	case noGap:
		return false
	case neverCame:
		_, current := p.pathOf(c.Block)
		return !current
	default:
		return p.prunable(c.Block)
	}
}

func (p *past) gapIn(c objects.Content) gap {
	h := p.view.Home
	if known, ok := p.gaps[c.Block]; ok || c.Block.IsZero() {
		return known
	}
	if h.keeper.Lacks(c.Block) {
		return p.gapAt(c.Block)
	}
	if c.Level == 0 {
		return noGap
	}
	worst := noGap
	pieces, _ := blocks.Local(p.view.Tree).List(c) // the check reports a list that cannot be read
	for _, piece := range pieces {
		worst = max(worst, p.gapIn(piece))
	}
	p.gaps[c.Block] = worst
	return worst
}

// gapAt says why the home lacks a block.
func (p *past) gapAt(id objects.ID) gap {
	h := p.view.Home
	if h.keeper.GivenUp(id) {
		return noGap // the check knows of that
	}
	if slices.ContainsFunc(h.registry.Lineages(), func(l *refs.Lineage) bool { return h.keeper.Wantlist(l.ID()).Has(id) }) {
		return neverCame
	}
	return vanished
}
