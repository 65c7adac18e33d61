package cache

import (
	"cmp"
	"context"
	"slices"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// This file works out what a drop may give up, before any other machine is asked.

// pick finds the versions that have something to give up.
func (d *drop) pick(ctx context.Context, roots []tree.Entry) error {
	rules, err := policy.Load(d.state)
	if err != nil {
		return err
	}
	pins, err := d.pinned(d.state)
	if err != nil {
		return err
	}
	roots, err = lookUpAgain(d.state, roots)
	if err != nil {
		return err
	}
	pinned := blocks.SubtreesOf(pins)
	for e, err := range blocks.Files(d.state, roots...) {
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		if !d.picks(e) {
			continue
		}
		if pinned.Cover(e.Path) {
			d.out.Pinned++
			continue
		}
		if err := d.pickFile(e, copiesFor(rules.For(e.Path))); err != nil {
			return err
		}
	}
	return nil
}

// lookUpAgain returns what is at the paths of entries in s.
func lookUpAgain(s *tree.State, entries []tree.Entry) (found []tree.Entry, err error) {
	for _, old := range entries {
		e, err := s.Lookup(old.Path)
		if err == nil {
			found = append(found, e)
		} else if !fault.IsAbsent(err) {
			return nil, err
		}
	}
	return found, nil
}

func (d *drop) pickFile(e tree.Entry, need int) error {
	d.picked[e.Path] = true
	seen := blocks.Set{}
	d.addVersion(version{entry: e, need: need, size: e.Size}, seen, blocks.ContentsOf(e)...)
	if !d.past {
		return nil
	}
	for b, err := range d.state.Folded().Ancestry(e) {
		if err != nil {
			return err
		}
		d.addVersion(version{need: need, size: b.Content.Size}, seen, b.Content)
	}
	return nil
}

func (d *drop) addVersion(v version, seen blocks.Set, contents ...objects.Content) {
	for _, id := range blocks.Known(blocks.Local(d.tree), seen, contents...) {
		priority := d.Store.Priority(id)
		canGo := priority == objects.Ordinary || (priority == objects.Cache && !d.toCache)
		if canGo && !d.Storage.Holds(id) {
			v.blocks = append(v.blocks, id)
		}
	}
	if len(v.blocks) > 0 {
		v.lists = listsOf(blocks.Local(d.tree), blocks.Set{}, contents)
		d.versions = append(d.versions, v)
	}
}

func listsOf(vault *objects.Vault, seen blocks.Set, contents []objects.Content) (lists []objects.ID) {
	for _, c := range contents {
		if c.Level == 0 || seen[c.Block] {
			continue
		}
		seen[c.Block] = true
		pieces, _ := vault.List(c) // under a list that is lacking, nothing is known
		lists = append(lists, c.Block)
		lists = append(lists, listsOf(vault, seen, pieces)...)
	}
	return lists
}

// copiesFor returns how many other machines must hold a file before this one need not.
func copiesFor(p policy.Policy) int {
	if p.Availability > 0 {
		return max(2, p.Copies, p.Zones)
	}
	return max(1, p.Copies, p.Zones)
}

// spareKeptFiles finds the blocks that must stay for the sake of pins in any view, and of
// the files that the home keeps besides those that were picked.
func (d *drop) spareKeptFiles(ctx context.Context) error {
	for _, related := range d.Related(d.tree.Lineage()) {
		other, err := d.Service.view(related.Lineage)
		if err != nil {
			return err
		}
		state, err := other.tree.Retry(ctx)
		if err != nil {
			return err
		}
		pins, err := other.pinned(state)
		if err != nil {
			return err
		}
		if err := d.spare(ctx, other.tree, state, pins, func(tree.Entry) bool { return true }); err != nil {
			return err
		}
	}
	top, err := d.state.Root()
	if err != nil {
		return err
	}
	lazy := d.lazy()
	return d.spare(ctx, d.tree, d.state, []tree.Entry{top}, func(e tree.Entry) bool {
		held := !lazy || d.own(e)
		return held && !d.picked[e.Path] && !slices.ContainsFunc(blocks.ContentsOf(e), d.wasGivenUp)
	})
}

func (d *drop) wasGivenUp(c objects.Content) bool {
	return d.Keeper.GivenUp(c.Block) && d.Store.Priority(c.Block) != objects.Ordinary
}

func (d *drop) spare(ctx context.Context, t *tree.Tree, s *tree.State, roots []tree.Entry, keeps func(tree.Entry) bool) error {
	vault := blocks.Local(t)
	for e, err := range blocks.Files(s, roots...) {
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		if keeps(e) {
			blocks.Known(vault, d.stay, blocks.ContentsOf(e)...)
		}
	}
	return nil
}
