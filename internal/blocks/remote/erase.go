package remote

import (
	"context"
	"maps"
	"slices"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Erasure asks a remote to give up purged blocks.
type Erasure struct {
	Verdict
	// Others also clears the packs of other machines.
	Others bool
	// Found is told of all the blocks that are to go, before any does. The remote may have
	// lists that the home lacks, and afterwards nobody could tell their pieces.
	Found func([]objects.ID) error
}

// Erase takes purged blocks out of this machine's packs or, if asked, out of all.
func (r *Remote) Erase(ctx context.Context, e Erasure) error { return r.explain(r.erase(ctx, e)) }

func (r *Remote) erase(ctx context.Context, e Erasure) error {
	if err := r.writing.Acquire(ctx); err != nil {
		return err
	}
	defer r.writing.Release()
	if err := r.inspect(ctx, insist); err != nil {
		return err
	}
	// The tombstone goes first, so that a reader knows why blocks are missing.
	if err := r.pushLocked(ctx, insist); err != nil {
		return err
	}
	doomed, err := r.findDoomed(ctx, e.Verdict)
	if err == nil {
		err = e.Found(slices.Collect(maps.Keys(doomed)))
	}
	if err == nil {
		err = r.drop(ctx, doomed, e.Weighed)
	}
	if err == nil && e.Others {
		err = r.clearOthers(ctx, doomed, e.Weighed)
	}
	// A machine that never wrote there may have no right to.
	if err == nil && r.catalog().heads[r.writer].Seq > 0 {
		_, err = r.sweep(ctx)
	}
	r.note(func(state *saved) { state.Bytes = bytesOf(r.catalog().runs) })
	return err
}

// clearOthers deletes the packs of other machines that have doomed blocks, once the rest of
// them is in this machine's own. Their indexes stay, and readers find the copies.
func (r *Remote) clearOthers(ctx context.Context, doomed blocks.Set, weighed map[objects.ID]refs.Vector) error {
	packs := r.packsWith(func(p place) bool { return doomed[p.ID] && p.run.writer != r.writer })
	if len(packs) == 0 {
		return nil
	}
	if err := r.adoptSurvivors(ctx, packs, doomed); err != nil {
		return err
	}
	if err := r.refresh(ctx, glance); err != nil {
		return err
	}
	unweighed, err := r.unweighed(ctx, weighed)
	if err != nil {
		return err
	}
	for id := range doomed {
		if unweighed[id] {
			return fault.Unreachable.Errorf("a change has just arrived there that needs some of the purged blocks")
		}
	}
	var names []backend.Name
	for _, places := range packs {
		names = append(names, places[0].file().name)
	}
	if err := r.storage().Remove(ctx, names...); err != nil {
		return err
	}
	if err := r.audit(ctx); err != nil {
		return err
	}
	return r.pushLocked(ctx, insist)
}

func (r *Remote) adoptSurvivors(ctx context.Context, packs [][]place, doomed blocks.Set) error {
	p := r.newPacker(ctx)
	defer p.stop()
	publish := func() error {
		runs, err := p.finish()
		if err != nil || len(runs) == 0 {
			return err
		}
		return r.publish(ctx, r.ownViews(), append(r.ownRuns(), runs...))
	}
	for _, places := range packs {
		err := p.repack(places, doomed)
		if err == nil && p.full() {
			err = publish()
		}
		if err != nil {
			return err
		}
	}
	return publish()
}

// packsWith returns the places in each pack that is still there, and has one that matches.
func (r *Remote) packsWith(matches func(place) bool) (packs [][]place) {
	for run := range r.catalog().readable() {
		for _, places := range run.byPack() {
			if slices.ContainsFunc(places, matches) && !r.damage.missing(places[0].file().name) {
				packs = append(packs, places)
			}
		}
	}
	return packs
}

// Stores reports whether any pack has a block that matches, as far as the home knows
// without asking. With own, only this machine's count.
func (r *Remote) Stores(matches func(objects.ID) bool, own bool) bool {
	for run := range r.catalog().readable() {
		if own && run.writer != r.writer {
			continue
		}
		for _, e := range run.index.entries {
			if matches(e.ID) && !r.damage.missing(run.index.packs[e.pack].name) {
				return true
			}
		}
	}
	return false
}

// Inspect brings up to date what the home knows of the remote's files.
func (r *Remote) Inspect(ctx context.Context) error { return r.explain(r.inspect(ctx, insist)) }
