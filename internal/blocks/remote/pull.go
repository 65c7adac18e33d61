package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// claim is a head of one view.
type claim struct {
	lineage objects.ID
	tip     refs.Tip
}

// pull takes in what the catalog has and the home lacks. It goes on past a failure.
func (r *Remote) pull(ctx context.Context, how care) error {
	if err := r.pulling.Acquire(ctx); err != nil {
		return err
	}
	defer r.pulling.Release()
	c := r.catalog()
	if how == glance && r.pulled != nil && sameHeads(r.pulled, c) {
		r.note(func(state *saved) { state.LastPull = time.Now() })
		return nil
	}
	r.pulled = nil
	r.deferred = false
	views, err := r.takeLists(ctx, c)
	taken := map[claim]bool{}
	for _, l := range views {
		err = cmp.Or(err, r.pullView(ctx, c, l, taken))
	}
	err = cmp.Or(ctx.Err(), err, r.set.Store.Sync())
	if err == nil && len(c.damaged) > 0 {
		err = fault.Failure.Errorf("%s is damaged, so another machine's changes may be missing", c.damaged[0]).
			WithHint("that machine writes it anew at its next sync; `ivy check --remote %s --fix` removes it", r.name)
	}
	r.taken = taken
	if err == nil && !r.deferred {
		r.pulled = c
	}
	if err == nil {
		r.note(func(state *saved) { state.LastPull = time.Now() })
	}
	return err
}

// pullView notes in taken the heads that the home has.
func (r *Remote) pullView(ctx context.Context, c *catalog, l *refs.Lineage, taken map[claim]bool) (err error) {
	promise := r.set.Keeper.Promise(residency.Storing)
	defer promise.Release()
	fail := func(h refs.Head, failure error) {
		taken[claim{l.ID(), h.Tip}] = failure == nil
		if failure != nil && err == nil {
			err = fmt.Errorf("cannot get the changes of %s: %w", l.View().Member(h.Tip.Log.Member).Name, failure)
		}
	}
	w := r.newWalker(ctx)
	held := refs.TipsOf(l.Held())
	var arrivals []arrival
	for _, h := range r.untaken(c, l, taken) {
		a, failure := r.takeRecords(w, promise, l, h, held)
		fail(h, failure)
		if a.news && failure == nil {
			arrivals = append(arrivals, a)
			held = refs.Sorted(append(held, h.Tip))
		}
	}
	// Content that comes with its own tombstone is not worth fetching, so it waits for the fold.
	purges := slices.ContainsFunc(arrivals, func(a arrival) bool { return a.purges })
	for _, a := range arrivals {
		fail(a.head, r.addHead(ctx, l, a, !purges))
	}
	if err != nil || !r.wantsContent(l) {
		return err
	}
	lacking, err := r.fill(ctx, l)
	if err != nil {
		return err
	}
	return r.blame(ctx, l, lacking)
}

// untaken returns the sound heads of a view that no earlier pull took, the newest first. It
// notes the others in taken.
func (r *Remote) untaken(c *catalog, l *refs.Lineage, taken map[claim]bool) (heads []refs.Head) {
	for _, v := range c.states(l.ID()) {
		for _, h := range v.Heads {
			if key := (claim{l.ID(), h.Tip}); r.taken[key] {
				taken[key] = true
			} else if l.CheckHead(h) == nil {
				heads = append(heads, h)
			}
		}
	}
	slices.SortFunc(heads, func(a, b refs.Head) int { return b.Tip.Compare(a.Tip) })
	return slices.CompactFunc(heads, func(a, b refs.Head) bool { return a.Tip == b.Tip })
}

func (r *Remote) wantsContent(l *refs.Lineage) bool { return r.set.InUse(l) && !r.set.Net.Lazy(l) }

// arrival is a head whose records are here.
type arrival struct {
	head refs.Head
	// news is false if the home had it already.
	news bool
	// purges is set if a tombstone is among the records.
	purges bool
	wanted []objects.ID
}

// takeRecords stores the records up to a head that held does not cover.
func (r *Remote) takeRecords(w *walker, promise *residency.Promise, l *refs.Lineage, h refs.Head, held refs.Vector) (arrival, error) {
	store := r.set.Store
	if old, err := held.Covers(h.Tip, store.Get); old && err == nil {
		return arrival{}, nil
	}
	get := func(id objects.ID) (objects.Block, error) {
		here := promise.Keep(id, 0) == residency.Complete
		b, err := w.get(id)
		if err == nil && (!here || !store.Has(id)) {
			err = store.Put(b)
		}
		return b, err
	}
	a := arrival{head: h, news: true}
	lazy := r.set.Net.Lazy(l)
	err := records(h.Tip, held, get, func(tip refs.Tip, _, tops []objects.ID) error {
		missing, err := promise.Take(tip.Record, tops, lazy)
		a.wanted = append(a.wanted, missing...)
		a.purges = a.purges || len(tops) == 0 && r.wantsContent(l) && r.set.HasTombstone(l, tip)
		return err
	})
	return a, err
}

// addHead adds a head once its content is here or wanted. With fetch it gets what the remote has.
func (r *Remote) addHead(ctx context.Context, l *refs.Lineage, a arrival, fetch bool) (err error) {
	fetch = fetch && r.wantsContent(l)
	if fetch {
		a.wanted, err = r.read(ctx, a.wanted, longSpan, r.storeFor(l))
	}
	if err == nil {
		err = r.set.Keeper.Wantlist(l.ID()).Add(a.wanted)
	}
	if err == nil && fetch {
		_, err = r.fill(ctx, l)
	}
	if err == nil {
		_, err = l.AddHead(a.head)
	}
	return err
}

func (r *Remote) storeFor(l *refs.Lineage) func(objects.Block) error {
	lazy := r.set.Net.Lazy(l)
	return func(b objects.Block) error {
		r.received.Add(int64(len(b.Bytes())))
		return r.set.Keeper.PutFetched(l.ID(), b, lazy)
	}
}

// fill gets what is on the wantlist, and returns what the remote lacks of that.
func (r *Remote) fill(ctx context.Context, l *refs.Lineage) (lacking []objects.ID, err error) {
	tried := map[objects.ID]bool{}
	for {
		lacking, err = r.set.Keeper.Wantlist(l.ID()).Missing()
		if len(lacking) > 0 {
			undecided := r.set.Undecided(ctx, l)
			r.deferred = r.deferred || len(undecided) > 0
			lacking = slices.DeleteFunc(lacking, func(id objects.ID) bool { return undecided[id] })
		}
		untried := slices.DeleteFunc(slices.Clone(lacking), func(id objects.ID) bool { return tried[id] })
		if err != nil || len(untried) == 0 {
			return lacking, err
		}
		if _, err := r.read(ctx, untried, longSpan, r.storeFor(l)); err != nil {
			return nil, err
		}
		for _, id := range untried {
			tried[id] = true
		}
	}
}

// blame fails if content is lacking because of damage to the remote. It may also have been
// pruned, or be with a member who has yet to send it.
func (r *Remote) blame(ctx context.Context, l *refs.Lineage, lacking []objects.ID) error {
	c := r.catalog()
	damaged := slices.ContainsFunc(lacking, func(id objects.ID) bool { return c.has(id, anywhere) })
	if !damaged && len(lacking) > 0 && slices.ContainsFunc(c.runs, func(run run) bool { return run.index == nil }) {
		excused := r.set.Excused(ctx, l)
		damaged = slices.ContainsFunc(lacking, func(id objects.ID) bool { return !excused(id) })
	}
	if !damaged {
		return nil
	}
	return fault.Failure.Errorf("the data of some files is missing or damaged there").
		WithHint("`ivy check --remote %s` names them, and on a member who has them --fix sends them again", r.name)
}

// isDamage reports whether a pull failed for what the remote holds, not for want of an answer.
func isDamage(err error) bool {
	return fault.KindOf(err) == fault.Failure && !errors.Is(err, context.Canceled)
}
