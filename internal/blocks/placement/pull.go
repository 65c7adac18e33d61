package placement

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

const (
	// fresh is how long the anchors' word serves further reads.
	fresh       = 500 * time.Millisecond
	pollEvery   = 15 * time.Second
	searchEvery = time.Minute
	retryAfter  = time.Minute
	lookBack    = 256 // groups, so that a long log is not a round trip for each
)

// someoneAway reports whether a writer may have left changes with the storage nodes.
func (v *view) someoneAway() bool {
	here := map[refs.Key]int{v.s.self: 1}
	for _, p := range v.s.Net.Connected(v.Lineage) {
		here[p.Member]++
	}
	view, heads := v.Heads()
	machines := map[refs.Key]int{} // each has a log of its own
	for _, h := range signed(heads) {
		if h.Tip.Log.Kind() != refs.FixLog {
			machines[h.Tip.Log.Member]++
		}
	}
	return slices.ContainsFunc(view.Members, func(m refs.Member) bool { return m.Role == refs.Writer && here[m.Key] < max(machines[m.Key], 1) }) ||
		slices.ContainsFunc(v.s.Net.Peers(), func(p ivysync.Peer) bool { return !p.Connected && view.Member(p.Member).Role == refs.Writer })
}

// Freshen takes in what members who are away left with the storage nodes. It costs
// nothing while all are connected, and else a round trip.
func (s *Service) Freshen(ctx context.Context, l *refs.Lineage) {
	if !s.Storage.InUse() || !s.NodesReachable() || !l.View().Reads(s.self) {
		return
	}
	v := s.view(l)
	s.mu.Lock()
	recent := time.Since(v.pulled) < fresh
	s.mu.Unlock()
	if !recent && v.someoneAway() {
		ctx, cancel := context.WithTimeout(ctx, s.Timeout(0))
		defer cancel()
		_ = v.pull(ctx, false) // the read answers from what the home has
	}
}

// runPull catches up now and then, and fetches the content of what has arrived.
func (v *view) runPull(ctx context.Context) {
	s := v.s
	worker.Loop{Wake: v.wanting}.Run(ctx, func(ctx context.Context) time.Time {
		if s.NodesReachable() && v.tended() {
			if err := v.catchUp(ctx); err != nil && ctx.Err() == nil {
				s.Log.Debug("cannot catch up from the storage nodes", "view", v.ID(), "error", err)
			}
		}
		return time.Now().Add(min(pollEvery, max(s.Absence(), time.Second)))
	})
}

func (v *view) catchUp(ctx context.Context) (err error) {
	v.s.mu.Lock()
	recent := time.Since(v.pulled) < time.Second
	// Now and then it asks in any case: a member may have a machine that nobody here has met.
	overdue := time.Since(v.searched) > searchEvery
	v.s.mu.Unlock()
	if !recent && (overdue || v.someoneAway()) {
		err = v.pull(ctx, false)
	}
	if overdue {
		v.findDerived(ctx)
	}
	return cmp.Or(err, v.fill(ctx, false))
}

// pull takes the heads that the anchors have, each once its records are here.
func (v *view) pull(ctx context.Context, insist bool) (err error) {
	s, asked := v.s, time.Now()
	if err := v.pulling.Acquire(ctx); err != nil {
		return err
	}
	defer v.pulling.Release()
	s.mu.Lock()
	recent := v.pulled.After(asked.Add(-fresh))
	s.mu.Unlock()
	if recent && !insist {
		return nil
	}
	asked = time.Now()
	heads, err := s.Storage.Heads(ctx, v.ID())
	for _, tip := range v.View().Cuts() {
		heads = append(heads, refs.Head{Lineage: v.ID(), Tip: tip})
	}
	if v.stuck == nil || insist {
		v.stuck = map[refs.Tip]time.Time{}
	}
	maps.DeleteFunc(v.stuck, func(_ refs.Tip, at time.Time) bool { return time.Since(at) > retryAfter })
	slices.SortFunc(heads, func(a, b refs.Head) int { return b.Tip.Compare(a.Tip) })
	_, counted := v.Heads()
	for _, h := range heads {
		if !v.stuck[h.Tip].IsZero() || slices.Contains(refs.TipsOf(counted), h.Tip) || v.CheckHead(h) != nil {
			continue
		}
		if failure := v.take(ctx, h); failure != nil && ctx.Err() == nil {
			v.stuck[h.Tip] = time.Now()
			err = cmp.Or(err, error(fault.Unreachable.Errorf("cannot get the changes of %s: %w", v.View().Member(h.Tip.Log.Member).Name, failure)))
		}
	}
	if ctx.Err() != nil {
		v.wanting.Send() // the worker goes on with it
		return ctx.Err()
	}
	s.mu.Lock()
	v.pulled = asked
	s.mu.Unlock()
	return err
}

// take adds a head once its records are here, and their content is here or wanted.
func (v *view) take(ctx context.Context, h refs.Head) error {
	s, held := v.s, refs.TipsOf(v.Held()).Of(h.Tip.Log)
	if old, err := held.Covers(h.Tip, s.Store.Get); old && err == nil {
		return nil
	}
	promise := s.Keeper.Promise(residency.Storing)
	defer promise.Release()
	get := func(id objects.ID) (objects.Block, error) {
		promise.Keep(id, 0)
		if b, err := s.Store.Get(id); err == nil {
			if s.Store.Priority(id) != objects.Ordinary {
				err = s.Store.Put(b)
			}
			return b, err
		}
		if err := v.fetchStructure(ctx, id, int(min(h.Tip.Seq, lookBack))); err != nil {
			return objects.Block{}, err
		}
		return s.Store.Get(id)
	}
	lazy := s.Net.Lazy(v.Lineage)
	var wanted []objects.ID
	for tip := h.Tip; tip.Seq > 0 && !slices.Contains(held, tip); {
		record := tip.Record
		_, content, err := blocks.StructureOf(tip, get)
		if err == nil {
			tip, err = tip.Prev(get)
		}
		err = cmp.Or(ctx.Err(), err)
		if err != nil {
			return err
		}
		missing, err := promise.Take(record, content, lazy)
		if err != nil {
			return err
		}
		wanted = append(wanted, missing...)
	}
	if len(wanted) > 0 {
		if err := s.Keeper.Wantlist(v.ID()).Add(wanted); err != nil {
			return err
		}
		defer v.wanting.Send()
	}
	_, err := v.AddHead(h)
	return err
}

// fetchStructure gets a record, and with it those that were placed just before.
func (v *view) fetchStructure(ctx context.Context, id objects.ID, back int) error {
	ids := []objects.ID{id}
	for _, m := range v.s.Storage.Locate(ctx, v.Lineage, ids, 0, back) {
		for _, e := range m.Blocks {
			if e.Structure && e.ID != id && v.s.Store.Priority(e.ID) == objects.Absent {
				ids = append(ids, e.ID)
			}
		}
	}
	if err := v.s.Storage.Fetch(ctx, v.Lineage, ids, v.s.Store.Put); err != nil && !v.s.Store.Has(id) {
		return err
	}
	return nil
}

// fill gets the content that a full member lacks. What no node has stays wanted: it
// may have been skipped or pruned, or be with a member who is away.
func (v *view) fill(ctx context.Context, insist bool) error {
	if v.s.Keeper.Wantlist(v.ID()).Empty() {
		return nil
	}
	if err := v.s.Withhold(ctx); err != nil {
		return err
	}
	if err := v.filling.Acquire(ctx); err != nil {
		return err
	}
	defer v.filling.Release()
	if v.lacking == nil || insist {
		v.lacking = map[objects.ID]time.Time{}
	}
	maps.DeleteFunc(v.lacking, func(_ objects.ID, at time.Time) bool { return time.Since(at) > 10*retryAfter })
	for !v.s.Net.Lazy(v.Lineage) {
		wanted, err := v.s.Keeper.Wantlist(v.ID()).Missing()
		wanted = slices.DeleteFunc(wanted, func(id objects.ID) bool { return !v.lacking[id].IsZero() })
		if len(wanted) == 0 || err != nil {
			return err
		}
		if err := v.s.Fetch.FromNodes(ctx, v.Lineage, wanted); ctx.Err() != nil || (err != nil && !fault.IsUnreachable(err)) {
			return cmp.Or(ctx.Err(), err)
		}
		for _, id := range wanted {
			if v.s.Store.Priority(id) == objects.Absent {
				v.lacking[id] = time.Now()
			}
		}
	}
	return nil
}

// Join catches up on a view from the storage nodes alone. It returns nil unless the
// view already lists this member.
func (s *Service) Join(ctx context.Context, lineage objects.ID) (*refs.Lineage, error) {
	if !s.Storage.InUse() {
		return nil, nil
	}
	s.Storage.Discover(ctx)
	l := s.Registry.Lineage(lineage)
	if l == nil {
		if view := s.Storage.Peek(ctx, lineage); view == nil || !view.Reads(s.self) {
			return nil, nil
		}
	}
	heads, _ := s.Storage.Heads(ctx, lineage)
	l = s.Registry.Lineage(lineage)
	if l == nil || !l.View().Reads(s.self) || len(heads)+len(l.View().Cuts()) == 0 {
		return nil, nil
	}
	v := s.view(l)
	return l, cmp.Or(v.pull(ctx, true), v.fill(ctx, true))
}

// Doubt has the next read of each view ask the anchors, however lately they were heard.
func (s *Service) Doubt() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range s.views {
		v.pulled = time.Time{}
	}
}
