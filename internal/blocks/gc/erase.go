package gc

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Erasure adjusts [Collector.Erase].
type Erasure struct {
	// Open and Holds are as in [Options].
	Open  func(*refs.Lineage) *View
	Holds func(objects.ID) bool
	// FetchLists has a lazy home learn the blocks of purged versions, which its manifests may name.
	FetchLists bool
	// Elsewhere frees the blocks that go on other machines, before the home does. If it is nil,
	// nothing is freed at all.
	Elsewhere func(context.Context, Doom)
}

// Doom is what an erasure has found out about blocks.
type Doom struct {
	// Goes reports whether a block belongs only to versions whose purge is due, and Stays
	// whether any other version needs it.
	Goes, Stays func(objects.ID) bool
	// Found takes further blocks that go.
	Found func([]objects.ID) error
}

// Erased is the outcome of [Collector.Erase].
type Erased struct {
	objects.Swept
	// Shared has the purged versions that keep a block, because another version needs it.
	Shared []fold.Stamp
	// Busy is set if a block stays because it is in use, or a machine that is away may need it.
	Busy bool
	// Recheck is set if another erasure may come to another result, with no new purge.
	Recheck bool
}

// erasure is one run of [Collector.Erase].
type erasure struct {
	*Collector
	Erasure
	Erased
	freeing *residency.Freeing
	needed  *marker
	// waiting has the blocks of the versions whose purge is refused, or not yet due.
	waiting *marker
	// named are the blocks of all purged versions, and namers those of their records.
	named, namers []objects.ID
	due           []version
}

// Erase has the keeper withhold the blocks that only purged versions need, and frees those
// that are due. It may be stopped at any moment, and run again.
func (c *Collector) Erase(ctx context.Context, opts Erasure) (Erased, error) {
	if err := c.running.Acquire(ctx); err != nil {
		return Erased{}, err
	}
	defer c.running.Release()
	e := &erasure{Collector: c, Erasure: opts, needed: c.newMarker(ctx), waiting: c.newMarker(ctx)}
	e.freeing = c.keeper.BeginFreeing(residency.Unneeded)
	defer e.freeing.End()
	if err := e.mark(ctx); err != nil {
		return e.Erased, fmt.Errorf("nothing was erased: %w", err)
	}
	err := e.withhold()
	if err == nil && e.Elsewhere != nil {
		e.Elsewhere(ctx, Doom{Goes: e.goes, Stays: e.stays, Found: e.found})
		err = e.sweep(ctx)
	}
	e.Recheck = e.Recheck || e.Busy || e.freeing.Overlaps()
	return e.Erased, err
}

// keepUnpurged marks every version that no purge names, and all that those may build on.
func (p *plan) keepUnpurged() error {
	if p.state == nil {
		return nil
	}
	for _, v := range p.versions {
		if p.keeper.Gone(v.content.Block) && !p.keeper.Withheld(v.content.Block) {
			p.marker.add(v.content.Block)
		} else if err := p.keep(v.content); err != nil {
			return err
		}
	}
	if err := p.protectState(p.state.Tips()); err != nil || len(p.purged) == 0 || len(p.unlisted) == 0 {
		return err
	}
	p.versions = append(p.versions, p.purged...)
	slices.SortFunc(p.versions, func(a, b version) int { return b.Compare(a.Stamp) })
	for i, v := range p.versions {
		path, _, err := p.rules.keeps(v.ino)
		if err != nil {
			return err
		}
		p.versions[i].path = path
	}
	return p.spareSharedBlocks()
}

func (e *erasure) mark(ctx context.Context) error {
	var plans []*plan
	for _, l := range e.registry.Lineages() {
		p := &plan{Collector: e.Collector, marker: e.needed, lineage: l, view: e.Open(l), erasing: true}
		if _, err := p.run(); err != nil {
			return err
		}
		p.versions = nil
		e.Busy = e.Busy || p.doubted
		plans = append(plans, p)
	}
	all := e.newMarker(ctx)
	all.added = func(id objects.ID) { e.named = append(e.named, id) }
	for _, p := range plans {
		if err := e.markPurged(ctx, p, all); err != nil {
			return err
		}
	}
	return nil
}

// markPurged needs the marks of every view.
func (e *erasure) markPurged(ctx context.Context, p *plan, all *marker) error {
	if len(p.purged) == 0 {
		return nil
	}
	if err := e.fetchLists(ctx, p); err != nil {
		return err
	}
	vault, records := blocks.Local(p.view.Tree), blocks.Set{}
	for _, v := range p.purged {
		_, err := all.content(v.content)
		if err == nil && p.fate(v.Stamp) == fold.Erased {
			e.due = append(e.due, v)
		} else if err == nil {
			_, err = e.waiting.content(v.content)
		}
		if err == nil && !records[v.Record] {
			records[v.Record] = true
			err = e.noteNamers(p, v.Record)
		}
		if err != nil {
			return err
		}
		if slices.ContainsFunc(blocks.Known(vault, blocks.Set{}, v.content), e.needed.has) {
			e.Shared = append(e.Shared, v.Stamp)
		}
	}
	return nil
}

// fetchLists asks only for what is lacking, since a fetch keeps a sweep from what it finds here.
func (e *erasure) fetchLists(ctx context.Context, p *plan) error {
	if !e.FetchLists {
		return nil
	}
	var unlisted []objects.Content
	trial := e.newMarker(ctx)
	for _, v := range p.purged {
		listed, err := trial.content(v.content)
		if err != nil {
			return err
		}
		if !listed && !e.keeper.Withheld(v.content.Block) {
			unlisted = append(unlisted, v.content)
		}
	}
	return p.view.Peers.Lists(ctx, unlisted)
}

func (e *erasure) noteNamers(p *plan, record objects.ID) error {
	rec, err := p.state.Folded().Source.Get(record)
	if err == nil {
		e.namers = append(append(e.namers, record), rec.Blocks()...)
	}
	return err
}

// withhold only adds to what is withheld, unless that is needed: after a crash in a sweep, a
// chunk can be left whose list is gone.
func (e *erasure) withhold() error {
	needed := slices.DeleteFunc(e.keeper.AllWithheld(), func(id objects.ID) bool { return !e.needed.has(id) })
	if err := e.keeper.StopWithholding(needed); err != nil {
		return err
	}
	e.named = slices.DeleteFunc(e.named, e.needed.has)
	if err := e.freeing.Withhold(e.named, e.namers); err != nil {
		return err
	}
	e.Busy = e.Busy || slices.ContainsFunc(e.named, e.freeing.Promised)
	return e.store.Sync()
}

func (e *erasure) found(ids []objects.ID) error {
	return errors.Join(e.freeing.Withhold(ids, nil), e.store.Sync())
}

func (e *erasure) stays(id objects.ID) bool {
	return e.needed.has(id) || e.waiting.has(id) || e.freeing.Promised(id)
}

func (e *erasure) goes(id objects.ID) bool { return e.keeper.Withheld(id) && !e.stays(id) }

// sweep also takes the content that no version needs, since the merged bytes of a file and the
// leftovers of a write can hold the same secret.
func (e *erasure) sweep(ctx context.Context) error {
	var pruned []residency.Version
	for _, v := range e.due {
		if e.goes(v.content.Block) {
			pruned = append(pruned, residency.Version{Record: v.Record, Top: v.content.Block})
		}
	}
	if err := e.keeper.NotePruned(pruned); err != nil {
		return err
	}
	doomed, lists, err := e.findContent(ctx)
	if err != nil {
		return err
	}
	keep := func(id objects.ID) bool { return !doomed[id] || e.Holds(id) }
	e.Swept, err = e.freeing.Sweep(ctx, keep, lists, objects.SweepOptions{})
	for _, id := range e.keeper.AllWithheld() {
		if e.goes(id) && !e.keeper.Lacks(id) {
			e.Recheck = true
			e.Busy = e.Busy || !e.Holds(id) // a storage node frees those when they are released
		}
	}
	return err
}

// findContent returns the stored content that can go, and the lists among it. What a record
// outside the views links to stays unless it is purged, as a repair may bring that record back.
func (e *erasure) findContent(ctx context.Context) (doomed blocks.Set, lists []objects.ID, err error) {
	doomed = blocks.Set{}
	strays := e.newMarker(ctx)
	for id, err := range e.store.IDs() {
		if err := errors.Join(err, ctx.Err()); err != nil {
			return nil, nil, err
		}
		if e.stays(id) || e.Holds(id) {
			continue
		}
		b, err := e.store.Get(id)
		if err != nil && !e.keeper.Withheld(id) {
			continue // it is for a check to report
		}
		if err != nil || b.Kind() == objects.KindChunk || b.Kind() == objects.KindList {
			doomed[id] = true
		}
		if b.Kind() == objects.KindList {
			lists = append(lists, id)
		} else if err := strays.linkedContent(b); err != nil {
			return nil, nil, err
		}
	}
	for id := range doomed {
		doomed[id] = e.keeper.Withheld(id) || !strays.has(id)
	}
	return doomed, lists, nil
}

func (m *marker) linkedContent(b objects.Block) error {
	for _, l := range b.Links() {
		if !l.Content {
			continue
		}
		if err := m.everything(l.ID); err != nil && !objects.IsLost(err) {
			return err
		}
	}
	return nil
}
