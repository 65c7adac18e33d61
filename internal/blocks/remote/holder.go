package remote

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/remote/layout"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// maxSampledPacks bounds the reads of one spot check. Past it, a listing covers the rest.
const maxSampledPacks = 16

var _ blocks.Remote = (*Remote)(nil)

// Name returns what the home calls the remote.
func (r *Remote) Name() string { return string(r.name) }

// Fetch implements [blocks.Remote].
func (r *Remote) Fetch(ctx context.Context, l *refs.Lineage, ids []objects.ID) error {
	defer r.mendIfInDoubt()
	put := r.set.Store.Put
	if l != nil {
		put = r.storeFor(l)
	}
	left, err := r.read(ctx, ids, shortSpan, put)
	if err == nil && len(left) > 0 {
		before := r.catalog()
		err = r.refreshIfOld(ctx)
		if err == nil && !sameHeads(before, r.catalog()) {
			left, err = r.read(ctx, left, shortSpan, put)
		}
	}
	switch {
	case fault.IsUnreachable(err), fault.KindOf(err) == fault.Denied:
		return fault.Unreachable.Errorf("%w", r.explain(err)).WithHint("%v", r.explain(err))
	case err != nil:
		return r.explain(err)
	case len(left) > 0 && r.catalog().has(left[0], anywhere):
		return fault.Unreachable.Errorf("block %s is damaged on the remote %s", left[0].Short(), r.name).
			WithHint("its copy on the remote %[1]s is damaged; a member who has it can run `ivy check --remote %[1]s --fix`", r.name)
	case len(left) > 0:
		return fault.Unreachable.Errorf("the remote %s lacks block %s", r.name, left[0].Short())
	}
	return nil
}

// Push implements [blocks.Remote].
func (r *Remote) Push(ctx context.Context) error {
	err := r.refresh(ctx, glance)
	if err == nil {
		err = r.push(ctx, insist)
	}
	return r.explain(err)
}

// Holds implements [blocks.Remote].
func (r *Remote) Holds(ctx context.Context, ids []objects.ID, prove bool) (blocks.Set, error) {
	defer r.mendIfInDoubt()
	if err := r.refresh(ctx, glance); err != nil {
		return nil, err
	}
	if r.isAlias() {
		return nil, nil
	}
	for range readTries {
		losses, before := r.damage.count(), r.catalog()
		held := blocks.Set{}
		var places []place
		for _, id := range ids {
			if p, found := before.find(id, r.damage.firm); found && !held[id] {
				held[id] = true
				places = append(places, p)
			}
		}
		missed, err := r.readBack(ctx, places, prove)
		if err != nil {
			return nil, err
		}
		if !missed && r.damage.count() == losses {
			return held, nil
		}
		prove = prove || !missed // after one wrong block, a sample says nothing of the others
	}
	return nil, nil
}

// readBack reads all of places, or one in each pack, and reports whether a pack was missing.
func (r *Remote) readBack(ctx context.Context, places []place, all bool) (missed bool, err error) {
	if !all {
		places = oneOfEachPack(places)
	}
	if !all && len(places) > maxSampledPacks {
		places = places[:maxSampledPacks]
		if err := r.audit(ctx); err != nil {
			return false, err
		}
	}
	gone, err := r.readPlaces(ctx, places, longSpan, discard)
	if err == nil && len(gone) > 0 {
		err = r.explainMisses(ctx, gone)
	}
	return len(gone) > 0, err
}

// oneOfEachPack chooses at random, and returns its choice in a random order.
func oneOfEachPack(places []place) (chosen []place) {
	seen := map[*pack]bool{}
	for _, i := range rand.Perm(len(places)) {
		if p := places[i]; !seen[p.file()] {
			seen[p.file()] = true
			chosen = append(chosen, p)
		}
	}
	return chosen
}

// isAlias reports whether an earlier remote of the home is the same place under another URL,
// so that it is not counted twice.
func (r *Remote) isAlias() bool {
	for _, other := range r.set.All() {
		if other == r {
			break
		}
		there, mine := r.catalog().heads[other.writer], other.catalog().heads[other.writer]
		shares := slices.ContainsFunc(other.saved().Views, func(id objects.ID) bool { return slices.Contains(r.saved().Views, id) })
		if there != nil && mine != nil && there.Seq >= mine.Seq && shares {
			return true
		}
	}
	return false
}

// Receipt is what a member's head on a remote says of them.
type Receipt struct {
	Holds refs.Vector
	// Time is by their clock, and no later than now.
	Time time.Time
}

// Receipts returns how far each other member has come in a view, by the newest of their heads
// on any remote.
func (s *Set) Receipts(lineage objects.ID) map[refs.Key]Receipt {
	receipts := map[refs.Key]Receipt{}
	for _, r := range s.All() {
		for h, v := range r.catalog().states(lineage) {
			if receipt := receiptOf(h, v); receipt.Time.After(receipts[h.Member].Time) {
				receipts[h.Member] = receipt
			}
		}
	}
	return receipts
}

func receiptOf(h *head, v layout.View) Receipt {
	return Receipt{Holds: refs.TipsOf(v.Heads), Time: time.Unix(min(h.Time, time.Now().Unix()), 0)}
}
