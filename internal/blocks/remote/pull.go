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
	if err == nil {
		r.pulled = c
		r.note(func(state *saved) { state.LastPull = time.Now() })
	}
	return err
}

// pullView notes in taken the heads that the home has.
func (r *Remote) pullView(ctx context.Context, c *catalog, l *refs.Lineage, taken map[claim]bool) (err error) {
	var heads []refs.Head
	for _, v := range c.states(l.ID()) {
		heads = append(heads, v.Heads...)
	}
	slices.SortFunc(heads, func(a, b refs.Head) int { return b.Tip.Compare(a.Tip) })
	w := r.newWalker(ctx)
	tried := map[claim]bool{}
	for _, h := range heads {
		key := claim{l.ID(), h.Tip}
		if tried[key] || !r.taken[key] && l.CheckHead(h) != nil {
			continue
		}
		tried[key] = true
		var failure error
		if !r.taken[key] {
			failure = r.take(w, l, h)
		}
		taken[key] = failure == nil
		if failure != nil && err == nil {
			err = fmt.Errorf("cannot get the changes of %s: %w", l.View().Member(h.Tip.Log.Member).Name, failure)
		}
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

func (r *Remote) wantsContent(l *refs.Lineage) bool { return r.set.InUse(l) && !r.set.Net.Lazy(l) }

// take adds a head once its records are here, and their content is here or wanted.
func (r *Remote) take(w *walker, l *refs.Lineage, h refs.Head) error {
	store, held := r.set.Store, refs.TipsOf(l.Held())
	if old, err := held.Covers(h.Tip, store.Get); old && err == nil {
		return nil
	}
	promise := r.set.Keeper.Promise(residency.Storing)
	defer promise.Release()
	get := func(id objects.ID) (objects.Block, error) {
		here := promise.Keep(id, 0) == residency.Complete
		b, err := w.get(id)
		if err == nil && (!here || !store.Has(id)) {
			err = store.Put(b)
		}
		return b, err
	}
	lazy := r.set.Net.Lazy(l)
	var wanted []objects.ID
	err := records(h.Tip, held, get, func(_ refs.Tip, _, tops []objects.ID) error {
		for _, top := range tops {
			if lazy {
				promise.Keep(top, residency.AnyLevel)
				continue
			}
			missing, err := promise.Adopt(top)
			if err != nil {
				return err
			}
			wanted = append(wanted, missing...)
		}
		return nil
	})
	if err == nil {
		err = r.want(w.ctx, l, wanted)
	}
	if err == nil {
		_, err = l.AddHead(h)
	}
	return err
}

// want gets content, and leaves on the wantlist what the remote lacks.
func (r *Remote) want(ctx context.Context, l *refs.Lineage, ids []objects.ID) (err error) {
	if r.wantsContent(l) {
		ids, err = r.read(ctx, ids, longSpan, r.storeFor(l))
	}
	if err == nil {
		err = r.set.Keeper.Wantlist(l.ID()).Add(ids)
	}
	if err == nil && r.wantsContent(l) {
		_, err = r.fill(ctx, l)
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
