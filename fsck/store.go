package fsck

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func (p *pass) checkStore(ctx context.Context) error {
	var indexErr error
	var reading sync.WaitGroup
	reading.Go(func() { indexErr = p.readIndex(ctx) })
	begun := false
	problems, err := p.store.Scrub(ctx, objects.ScrubOptions{Data: p.scrubData, Progress: func(done, total int64) {
		if !begun {
			begun = true
			p.meter.begin("store", total)
		}
		p.meter.set(done)
	}})
	reading.Wait()
	if indexErr != nil {
		return indexErr
	}
	unindexed, unsaved := 0, 0
	for _, problem := range problems {
		p.unsound = true
		switch problem.Kind {
		case objects.IndexDamaged:
			return kv.ErrDamaged
		case objects.BlockLost:
			p.damaged[problem.Block] = true
		case objects.IndexWrong:
			unindexed++
		case objects.RefDamaged:
			unsaved++
		default:
			p.add(Finding{Kind: Kind(problem.Kind), Detail: problem.String(), Repair: "keep what is sound of the segment, and drop the rest"})
		}
	}
	if unindexed > 0 {
		p.add(Finding{Kind: IndexWrong, Detail: "the index lacks " + plural(unindexed, "item") + " that the segments hold", Repair: "index the segments again"})
	}
	if unsaved > 0 {
		p.add(Finding{Kind: RefDamaged, Detail: "only the index still has " + plural(unsaved, "ref"), Repair: "write the refs to a segment again"})
	}
	return err
}

// readIndex tests every checksum of the index.
func (p *pass) readIndex(ctx context.Context) error {
	for _, err := range kv.Prefix(p.store.Index(), "") {
		if err := cmp.Or(err, context.Cause(ctx)); err != nil {
			return err
		}
	}
	return nil
}

func (p *pass) isDamaged(id objects.ID, err error) bool {
	_, damaged := errors.AsType[*objects.DamagedError](err)
	return damaged || p.damaged[id]
}

// get reads a block from the store, and notes one that turns out to be damaged.
func (p *pass) get(id objects.ID) (objects.Block, error) {
	b, err := p.store.Get(id)
	if _, damaged := errors.AsType[*objects.DamagedError](err); damaged {
		p.damaged[id] = true
		p.unsound = true
	}
	return b, err
}

// checkOtherBlocks reports the damaged blocks that this view does not need.
func (p *pass) checkOtherBlocks(ctx context.Context) error {
	rest := maps.Clone(p.damaged)
	maps.DeleteFunc(rest, func(id objects.ID, _ bool) bool {
		_, err := p.store.Get(id)
		return p.wanted[id] || err == nil
	})
	for _, l := range p.Registry.Lineages() {
		if len(rest) == 0 || l == p.lineage {
			continue
		}
		before := len(rest)
		if err := p.reach(ctx, l, func(id objects.ID) { delete(rest, id) }); err != nil {
			return err
		}
		if n := before - len(rest); n > 0 {
			p.add(Finding{
				Kind: BlockDamaged, Detail: fmt.Sprintf("the view %q has lost %s", l.View().Name, plural(n, "block")), subject: "view " + l.ID().String(),
				Cure: fmt.Sprintf("`ivy check --view %s` names the paths", l.ID().Short()), Repair: fetchCopy,
			})
		}
	}
	if len(rest) > 0 && p.unsound {
		p.add(Finding{
			Kind: BlockDamaged, Detail: "the store has lost " + plural(len(rest), "block") + " that no log here is known to need", subject: "spare blocks",
			Repair: "fetch what peers have, and forget the rest",
		})
	}
	return nil
}

// reach visits the blocks under the heads of l. It needs no key.
func (p *pass) reach(ctx context.Context, l *refs.Lineage, visit func(objects.ID)) error {
	var pending []objects.ID
	for _, h := range l.Held() {
		pending = append(pending, h.Tip.Record)
	}
	for seen := map[objects.ID]bool{}; len(pending) > 0 && ctx.Err() == nil; {
		id := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		if seen[id] {
			continue
		}
		seen[id] = true
		visit(id)
		if b, err := p.store.Get(id); err == nil {
			for _, link := range b.Links() {
				pending = append(pending, link.ID)
			}
		}
	}
	return context.Cause(ctx)
}

func sortedIDs(set map[objects.ID]bool) []objects.ID {
	return slices.SortedFunc(maps.Keys(set), objects.ID.Compare)
}
