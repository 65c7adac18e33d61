package gc

import (
	"context"
	"errors"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/objects"
)

// notePruned records the versions that go, before any of them does. It returns how many
// of those the home has.
func (c *collection) notePruned(old []version) (held int, err error) {
	var pruned []residency.Version
	for _, v := range old {
		top := v.content.Block
		if top.IsZero() || !c.goes(top) {
			continue
		}
		if !c.keeper.Lacks(top) {
			held++
		}
		pruned = append(pruned, residency.Version{Record: v.Record, Top: top})
	}
	if c.DryRun {
		return held, nil
	}
	return held, c.keeper.NotePruned(pruned)
}

func (c *collection) sweep(ctx context.Context) (objects.Swept, error) {
	doomed, lists, err := c.findUnneeded(ctx)
	if err != nil {
		return objects.Swept{}, err
	}
	keep := func(id objects.ID) bool { return !doomed[shorten(id)] || c.Holds(id) }
	swept, err := c.freeing.Sweep(ctx, keep, lists, objects.SweepOptions{DryRun: c.DryRun, Grace: c.Grace})
	if err != nil || c.DryRun {
		return swept, err
	}
	for _, l := range c.registry.Lineages() {
		if err := c.keeper.Wantlist(l.ID()).Remove(c.goes); err != nil {
			return swept, err
		}
	}
	return swept, nil
}

// findUnneeded returns the stored blocks that can go, and the lists among them. It reads
// each of them, to tell its kind.
func (c *collection) findUnneeded(ctx context.Context) (doomed map[short]bool, lists []objects.ID, err error) {
	doomed = map[short]bool{}
	for id, err := range c.store.IDs() {
		if err := errors.Join(err, ctx.Err()); err != nil {
			return nil, nil, err
		}
		if c.needed.has(id) || c.Holds(id) {
			continue
		}
		b, err := c.store.Get(id)
		switch {
		case err != nil:
			doomed[shorten(id)] = objects.IsLost(err)
		case b.Kind() == objects.KindHistoric: // a few bytes, and scripts may have its key
		case b.Kind() == objects.KindList:
			doomed[shorten(id)] = true
			lists = append(lists, id)
		default:
			doomed[shorten(id)] = true
		}
	}
	return doomed, lists, nil
}
