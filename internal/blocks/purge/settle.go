package purge

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/gc"
	"example.org/ivy/internal/blocks/remote"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Outcome is that of [Service.Settle].
type Outcome struct {
	gc.Erased
	// Worked is false if there was nothing to do.
	Worked bool
}

// Withhold has the keeper know of all that is purged, and frees nothing.
func (s *Service) Withhold(ctx context.Context) error {
	_ = s.noticeAll(ctx) // a view that cannot be folded must not keep the others from moving
	if !s.unweighed() {
		return ctx.Err()
	}
	if err := s.running.Acquire(ctx); err != nil {
		return err
	}
	defer s.running.Release()
	if !s.unweighed() {
		return nil
	}
	_, err := (&pass{Service: s}).run(ctx)
	return err
}

// Settle does all that is due: it frees blocks here, on remotes and on storage nodes, and tells
// the other members. After a failure, the next call goes on with the rest.
func (s *Service) Settle(ctx context.Context) (out Outcome, err error) {
	_ = s.noticeAll(ctx) // the pass reports a view that cannot be folded
	out, err = s.settle(ctx)
	return out, cmp.Or(err, s.tell(ctx))
}

func (s *Service) settle(ctx context.Context) (out Outcome, err error) {
	if err := s.running.Acquire(ctx); err != nil {
		return out, err
	}
	defer s.running.Release()
	p, err := s.plan()
	if p == nil || err != nil {
		return out, err
	}
	out.Worked = true
	out.Erased, err = p.run(ctx)
	return out, err
}

// pass is one walk through the views.
type pass struct {
	*Service
	// frees is set if a purge is due, and others if one of the home's own is past its delay.
	frees, others bool

	pulled   []*remote.Remote
	weighed  map[objects.ID]refs.Vector
	released bool
	failure  error
}

// plan returns nil if there is nothing to do.
func (s *Service) plan() (*pass, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := &pass{Service: s}
	work, waiting, doubted := false, false, s.doubted.Swap(false)
	for _, e := range s.ledger {
		if doubted && e.Settled { // so that a pass which fails is tried again
			e.Settled = false
			if err := s.save(e); err != nil {
				return nil, err
			}
		}
		signed := len(e.Signings) > 0
		if signed && !e.Begun && !e.Refused && (e.Own || s.overdue(e)) {
			e.Begun = true
			if err := s.changed(e); err != nil {
				return nil, err
			}
		}
		clears := e.Begun && e.Own && s.overdue(e)
		work = work || !e.Settled || e.Begun && !e.Erased || clears && !e.Cleared
		waiting = waiting || signed && !e.Begun
		p.frees = p.frees || e.Begun
		p.others = p.others || clears
	}
	// The purge of a moment ago must not hurry the one that is still in its delay.
	for _, e := range s.ledger {
		p.others = p.others && (!e.Begun || s.overdue(e))
	}
	if work || p.frees && !waiting && s.reappeared(p.others) {
		return p, nil
	}
	return nil, nil
}

// reappeared reports whether a remote has purged blocks that the home should have freed, as a
// disk does that was added since.
func (s *Service) reappeared(others bool) bool {
	return slices.ContainsFunc(s.Remotes.All(), func(r *remote.Remote) bool { return r.Stores(s.Keeper.Withheld, !others) })
}

func (p *pass) run(ctx context.Context) (gc.Erased, error) {
	opts := gc.Erasure{Open: p.Open, Holds: p.Storage.Holds, FetchLists: p.Storage.InUse()}
	if p.frees {
		p.catchUp(ctx)
		opts.Elsewhere = p.freeElsewhere
	}
	changes, before := p.changeCount(), p.entries()
	if p.frees {
		p.failure = cmp.Or(p.failure, p.dropDrafts(ctx, before))
	}
	erased, err := p.Collector.Erase(ctx, opts)
	if err != nil {
		return erased, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.changes != changes { // the marks may be from before that change
		erased.Recheck = true
		return erased, p.failure
	}
	done := p.frees && !erased.Busy && p.failure == nil
	for _, e := range p.ledger {
		begun := slices.ContainsFunc(before, func(b entry) bool { return b.ID == e.ID && b.Begun })
		e.Weighed = true
		e.Settled = !erased.Recheck && (p.frees || !begun)
		if p.released && begun && (!e.Erased || e.Own && p.others && !e.Cleared) {
			e.Released = time.Now().UnixNano()
		}
		e.Erased = e.Erased || done && begun
		e.Cleared = e.Cleared || done && begun && p.others
		err = cmp.Or(err, p.save(e))
	}
	return erased, cmp.Or(err, p.Store.Sync(), p.failure)
}

// dropDrafts does so for those of entries that are being erased.
func (p *pass) dropDrafts(ctx context.Context, entries []entry) error {
	for _, e := range entries {
		for _, id := range e.Views {
			l := p.Registry.Lineage(id)
			if l == nil || !e.Begun || e.Erased {
				continue
			}
			if err := p.DropDrafts(ctx, l, e.paths()); err != nil {
				return err
			}
		}
	}
	return nil
}

// catchUp takes in the records that may need some of the same blocks.
func (p *pass) catchUp(ctx context.Context) {
	for _, l := range p.reached() {
		if p.InUse(l) {
			p.Net.Freshen(ctx, l)
			p.Placement.Freshen(ctx, l)
		}
	}
	for _, r := range p.remotesOf(p.reached()) {
		if err := r.Pull(ctx); err != nil {
			p.failure = cmp.Or(p.failure, err)
		} else {
			p.pulled = append(p.pulled, r)
		}
	}
	p.weighed = map[objects.ID]refs.Vector{}
	for _, l := range p.Registry.Lineages() {
		p.weighed[l.ID()] = refs.TipsOf(l.Held())
	}
}

// reached returns the views that any purge reaches.
func (s *Service) reached() []*refs.Lineage {
	entries := s.entries()
	return slices.DeleteFunc(s.Registry.Lineages(), func(l *refs.Lineage) bool {
		return !slices.ContainsFunc(entries, func(e entry) bool { return slices.Contains(e.Views, l.ID()) })
	})
}

func (s *Service) remotesOf(views []*refs.Lineage) []*remote.Remote {
	return slices.DeleteFunc(slices.Clone(s.Remotes.All()), func(r *remote.Remote) bool { return !slices.ContainsFunc(views, r.Carries) })
}

func (p *pass) freeElsewhere(ctx context.Context, doom gc.Doom) {
	for _, r := range p.pulled {
		verdict := remote.Verdict{Goes: doom.Goes, Needed: doom.Stays, Weighed: p.weighed}
		p.failure = cmp.Or(p.failure, r.Erase(ctx, remote.Erasure{Verdict: verdict, Others: p.others, Found: doom.Found}))
	}
	if !p.Storage.InUse() {
		return
	}
	if p.Net.Offline() {
		p.failure = cmp.Or(p.failure, error(fault.Unreachable.Errorf("the storage nodes cannot be told while this home is offline").WithHint("run `ivy online`")))
		return
	}
	for _, l := range p.reached() {
		if !l.View().Reads(p.Self()) {
			continue
		}
		ended, err := p.Placement.Erase(ctx, l, doom.Goes, p.others && l.View().Manages(p.Self()))
		p.released = p.released || ended > 0
		if err != nil {
			p.failure = cmp.Or(p.failure, fmt.Errorf("the storage nodes: %w", err))
		}
	}
}
