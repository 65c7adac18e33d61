package gc

import (
	"cmp"
	"errors"
	"maps"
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
	states := []refs.Vector{p.state.Tips()}
	reasons := []Reason{keptCurrent}
	type keptState struct {
		tips   refs.Vector
		reason Reason
	}
	var kept []keptState
	for _, tag := range tags {
		kept = append(kept, keptState{tag.Tips, Reason("tag " + tag.Name)})
	}
	for _, reason := range slices.Sorted(maps.Keys(p.view.Kept)) {
		kept = append(kept, keptState{p.view.Kept[reason], Reason(reason)})
	}
	for _, state := range append(kept, keptState{horizon, p.horizonReason}) {
		// It may name records that a cut has since left out.
		tips, err := meet(p.state.Folded(), p.state.Tips(), state.tips)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(states, func(s refs.Vector) bool { return slices.Equal(s, tips) }) {
			states = append(states, tips)
			reasons = append(reasons, state.reason)
		}
	}
	for i, tips := range states {
		p.reason = reasons[i]
		if err := p.protectState(tips); err != nil {
			return err
		}
	}
	p.reason = keptConflict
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
			if p.leavesOut(body.Stamp) {
				continue
			}
			if p.reasons != nil && p.reason == keptCurrent && len(n.Bodies) > 1 {
				p.reasons[body.Content.Block] = keptConflict
			}
			if err := p.keep(body.Content); err != nil {
				return err
			}
		}
		if !merges {
			continue
		}
		if err := p.protectFile(s, n.Ino); err != nil {
			return err
		}
	}
	return nil
}

// keep marks a content, and notes it if the home lacks any of its lists.
func (p *plan) keep(c objects.Content) error {
	p.noteReason(c)
	listed, err := p.marker.content(c)
	if err == nil && !listed && !p.keeper.Withheld(c.Block) {
		p.unlisted = append(p.unlisted, c)
	}
	return err
}

// protectFile keeps all sides of a file, and the writes that its bytes are merged from.
func (p *plan) protectFile(s *tree.State, ino tree.Ino) error {
	entries, err := s.Find(ino)
	if err != nil {
		return err
	}
	for _, e := range entries {
		var contents []objects.Content
		if !slices.ContainsFunc(fold.BasisOf(e).Bodies, func(b fold.Body) bool { return p.leavesOut(b.Stamp) }) {
			contents = fold.Sources(e)
		}
		for _, c := range fold.BasisOf(e).Claims {
			for _, body := range c.Bodies {
				if !p.leavesOut(body.Stamp) {
					contents = append(contents, body.Content)
				}
			}
		}
		if _, plain := fold.Plain(e); !plain {
			// Readers hold the merged bytes. Where they cannot be built here, nobody does.
			if merged, err := s.Folded().Local().Content(p.marker.ctx, e); err == nil {
				contents = append(contents, merged)
			}
		}
		for _, c := range contents {
			if err := p.keep(c); err != nil {
				return err
			}
		}
	}
	return nil
}

// conflictView is a state that `ivy lc` prints for a conflict.
type conflictView struct {
	conflict *conflict.Conflict
	tips     refs.Vector
	records  uint64
	isBefore bool
}

// protectConflicts keeps what each view that `ivy lc` prints shows at the conflict. It
// takes the views oldest first, so that the tree folds each from one before.
func (p *plan) protectConflicts() error {
	open, err := conflict.List(p.state, "/")
	if err != nil {
		return err
	}
	var views []conflictView
	add := func(c *conflict.Conflict, tips refs.Vector, isBefore bool) {
		v := conflictView{conflict: c, tips: tips, isBefore: isBefore}
		for _, tip := range tips {
			v.records += tip.Seq
		}
		views = append(views, v)
	}
	for i, c := range open {
		add(&open[i], c.Before.Tips, true)
		for _, side := range c.Sides {
			add(&open[i], side.View.Tips, false)
		}
	}
	slices.SortStableFunc(views, func(a, b conflictView) int { return cmp.Compare(a.records, b.records) })
	for _, v := range views {
		if err := p.protectConflictView(v); err != nil {
			return err
		}
	}
	return nil
}

func (p *plan) protectConflictView(v conflictView) error {
	c := v.conflict
	s, err := p.view.Tree.At(p.marker.ctx, v.tips)
	if err != nil {
		return err
	}
	paths := []tree.Path{c.Path}
	for _, side := range c.Sides {
		if side.Path != "" && !slices.Contains(paths, side.Path) {
			paths = append(paths, side.Path)
		}
	}
	for _, path := range paths {
		if err := errors.Join(p.protectPath(s, path), p.protectRenamed(s, path)); err != nil {
			return err
		}
	}
	if !v.isBefore || !c.HasContents() {
		return nil
	}
	base, err := c.Base(p.marker.ctx, p.view.Tree)
	if kind := fault.KindOf(err); kind == fault.Unreachable || kind == fault.Missing {
		return nil // it is a merge that cannot be built here, and its sources are kept above
	}
	if err == nil {
		_, err = p.marker.content(base)
	}
	return err
}

func (p *plan) protectPath(s *tree.State, path tree.Path) error {
	top, err := s.Lookup(path)
	if fault.KindOf(err) == fault.Missing {
		return nil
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
	return nil
}

// protectRenamed keeps what past shows of the files that are at path now, which may have had
// other names then.
func (p *plan) protectRenamed(past *tree.State, path tree.Path) error {
	now, err := p.state.Lookup(path)
	if fault.KindOf(err) == fault.Missing {
		return nil
	}
	if err != nil {
		return err
	}
	for _, claim := range fold.BasisOf(now).Claims {
		names, err := past.Find(claim.Ino)
		for i := 0; i < len(names) && err == nil; i++ {
			err = p.protectPath(past, names[i].Path)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
