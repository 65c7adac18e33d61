package remote

import (
	"context"
	"math/bits"
	"slices"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/objects"
)

const (
	// fanIn runs of about one size are merged. So a byte is rewritten about three times, and a
	// newcomer reads a few dozen indexes however many changes there were.
	fanIn = 16
	// A merge rewrites the packs below smallPack, and leaves alone the runs above largeRun.
	smallPack = packSize / 4
	largeRun  = runBlocks / 4
)

// tier is the same for runs whose sizes are within about a factor of fanIn.
func (r run) tier() int { return bits.Len64(uint64(r.index.bytes>>12)) / 4 }

// mergeSmallRuns needs r.writing.
func (r *Remote) mergeSmallRuns(ctx context.Context) error {
	tiers := map[int][]run{}
	for _, run := range r.ownRuns() {
		if run.index == nil || run.Retiring || len(run.index.entries) > largeRun {
			continue
		}
		tier := run.tier()
		tiers[tier] = append(tiers[tier], run)
		if len(tiers[tier]) < fanIn {
			continue
		}
		merged, err := r.rewrite(ctx, tiers[tier], nil)
		if err != nil {
			return err
		}
		return r.publish(ctx, r.ownViews(), append(without(r.ownRuns(), tiers[tier]), merged...))
	}
	return nil
}

func without(runs, gone []run) []run {
	return slices.DeleteFunc(slices.Clone(runs), func(r run) bool {
		return slices.ContainsFunc(gone, func(other run) bool { return other.name() == r.name() })
	})
}

// rewrite returns new runs with the blocks of old that are not doomed. It writes anew the
// packs that are small, damaged or have a doomed block, and all those of other machines.
func (r *Remote) rewrite(ctx context.Context, old []run, doomed blocks.Set) (runs []run, err error) {
	p := r.newPacker(ctx)
	defer p.stop()
	done := map[backend.Name]bool{}
	for i := range old {
		for _, places := range old[i].byPack() {
			if name := places[0].file().name; !done[name] {
				done[name] = true
				err = p.repack(places, doomed)
			}
			if err == nil && p.full() {
				var more []run
				more, err = p.finish()
				runs = append(runs, more...)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	last, err := p.finish()
	return append(runs, last...), err
}

func (p *packer) repack(places []place, doomed blocks.Set) error {
	hasDoomed := slices.ContainsFunc(places, func(at place) bool { return doomed[at.ID] })
	whole := !slices.ContainsFunc(places, func(at place) bool { return !p.damage.sound(at) })
	own := places[0].run.writer == p.writer
	if own && whole && !hasDoomed && places[0].file().size >= smallPack {
		p.reuse(places)
		return nil
	}
	var kept []objects.Block
	var lacking []objects.ID
	for _, at := range places {
		if doomed[at.ID] || p.added[at.ID] || p.set.Keeper.Withheld(at.ID) && !p.damage.sound(at) {
			continue
		}
		if b, err := p.set.Store.Get(at.ID); err == nil {
			kept = append(kept, b)
		} else {
			lacking = append(lacking, at.ID)
		}
	}
	found, err := p.readAll(p.ctx, lacking)
	if err != nil {
		return err
	}
	// What cannot be read now may be there again later, so its pack stays unless it has to go.
	if len(found) < len(lacking) && own && !hasDoomed {
		p.reuse(places)
		return nil
	}
	for _, id := range lacking {
		if b, ok := found[id]; ok {
			kept = append(kept, b)
		}
	}
	for _, b := range kept {
		if err := p.add(b, true); err != nil {
			return err
		}
	}
	return nil
}
