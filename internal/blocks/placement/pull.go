package placement

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

const (
	// fresh is how long the anchors' word serves further reads.
	fresh      = 500 * time.Millisecond
	pollEvery  = 15 * time.Second
	retryAfter = time.Minute
	lookBack   = 256 // groups, so that a long log is not a round trip for each
)

// Fetch gets blocks from the storage nodes alone. A lazy home keeps content as cache.
func (s *Service) Fetch(ctx context.Context, l *refs.Lineage, ids []objects.ID) error {
	lazy := s.Net.Lazy(l)
	return s.Storage.Fetch(ctx, l, ids, func(b objects.Block) error {
		if lazy || residency.Has(s.store, b.ID()) {
			return residency.Put(s.store, b, lazy)
		}
		return s.Storage.Debts().Keep(l, b)
	})
}

// someoneAway reports whether a writer may have left changes with the storage nodes.
func (v *view) someoneAway() bool {
	here := map[refs.Key]bool{v.s.self: true}
	for _, p := range v.s.Net.Connected(v.Lineage) {
		here[p.Member] = true
	}
	view := v.View()
	return slices.ContainsFunc(view.Members, func(m refs.Member) bool { return !here[m.Key] && (m.Role == refs.Writer || m.Key == view.Owner) }) ||
		slices.ContainsFunc(v.s.Net.Peers(), func(p ivysync.Peer) bool { return !p.Connected && view.Member(p.Member).Role == refs.Writer })
}

// Freshen takes in what members who are away left with the storage nodes. It costs
// nothing while all are connected, and else a round trip.
func (s *Service) Freshen(ctx context.Context, l *refs.Lineage) {
	if !s.Storage.InUse() || !s.reachable() || !l.View().Reads(s.self) {
		return
	}
	v := s.view(l)
	s.mu.Lock()
	recent := time.Since(v.pulled) < fresh
	s.mu.Unlock()
	if !recent && v.someoneAway() {
		ctx, cancel := context.WithTimeout(ctx, s.Timeout())
		defer cancel()
		_ = v.pull(ctx, false) // the read answers from what the home has
	}
}

// runPull catches up now and then, and fetches the content of what has arrived.
func (v *view) runPull() {
	s := v.s
	for signal(v.owing); ; {
		select {
		case <-s.ctx.Done():
			return
		case <-v.owing:
		case <-time.After(min(pollEvery, max(s.Absence(), time.Second))):
		}
		if !s.reachable() || !v.View().Reads(s.self) {
			continue
		}
		s.mu.Lock()
		recent := time.Since(v.pulled) < time.Second
		s.mu.Unlock()
		var err error
		if !recent && v.someoneAway() {
			err = v.pull(s.ctx, false)
		}
		err = cmp.Or(err, v.fill(s.ctx, false))
		if err != nil && s.ctx.Err() == nil {
			s.Log.Debug("cannot catch up from the storage nodes", "view", v.ID(), "error", err)
		}
	}
}

// pull takes the heads that the anchors have, each once its records are here.
func (v *view) pull(ctx context.Context, insist bool) error {
	s, asked := v.s, time.Now()
	release, err := acquire(ctx, v.pulling)
	if err != nil {
		return err
	}
	defer release()
	s.mu.Lock()
	recent := v.pulled.After(asked.Add(-fresh))
	s.mu.Unlock()
	if recent && !insist {
		return nil
	}
	asked = time.Now()
	heads, _ := s.Storage.Heads(ctx, v.ID())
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
		signal(v.owing) // the worker goes on with it
		return ctx.Err()
	}
	s.mu.Lock()
	v.pulled = asked
	s.mu.Unlock()
	return err
}

func (v *view) take(ctx context.Context, h refs.Head) error {
	s, held := v.s, refs.TipsOf(v.Held()).Of(h.Tip.Log)
	if old, err := held.Covers(h.Tip, s.store.Get); old && err == nil {
		return nil
	}
	get := func(id objects.ID) (objects.Block, error) {
		if b, err := s.store.Get(id); err == nil {
			if s.store.Priority(id) != objects.Ordinary {
				err = s.store.Put(b)
			}
			return b, err
		}
		if err := v.fetchStructure(ctx, id, int(min(h.Tip.Seq, lookBack))); err != nil {
			return objects.Block{}, err
		}
		return s.store.Get(id)
	}
	var owed []objects.ID
	for tip := h.Tip; tip.Seq > 0 && !slices.Contains(held, tip); {
		_, content, err := structureOf(tip, get)
		if err == nil {
			tip, err = tip.Prev(get)
		}
		err = cmp.Or(ctx.Err(), err)
		if err != nil {
			return err
		}
		owed = append(owed, slices.DeleteFunc(content, s.store.Has)...)
	}
	if !s.Net.Lazy(v.Lineage) && len(owed) > 0 {
		if err := s.Storage.Debts().Owe(v.Lineage, owed); err != nil {
			return err
		}
		defer signal(v.owing)
	}
	_, err := v.AddHead(h)
	return err
}

// fetchStructure gets a record, and with it those that were placed just before.
func (v *view) fetchStructure(ctx context.Context, id objects.ID, back int) error {
	ids := []objects.ID{id}
	for _, m := range v.s.Storage.Locate(ctx, v.Lineage, ids, 0, back) {
		for _, e := range m.Blocks {
			if e.Structure && e.ID != id && v.s.store.Priority(e.ID) == objects.Absent {
				ids = append(ids, e.ID)
			}
		}
	}
	if err := v.s.Storage.Fetch(ctx, v.Lineage, ids, v.s.store.Put); err != nil && !v.s.store.Has(id) {
		return err
	}
	return nil
}

// fill gets the content that a full replica lacks. What no node has stays owed: it
// may have been skipped or pruned, or be with a member who is away.
func (v *view) fill(ctx context.Context, insist bool) error {
	release, err := acquire(ctx, v.filling)
	if err != nil {
		return err
	}
	defer release()
	if v.lacking == nil || insist {
		v.lacking = map[objects.ID]time.Time{}
	}
	maps.DeleteFunc(v.lacking, func(_ objects.ID, at time.Time) bool { return time.Since(at) > 10*retryAfter })
	for !v.s.Net.Lazy(v.Lineage) {
		owed, err := v.s.Storage.Debts().Owed(v.Lineage)
		owed = slices.DeleteFunc(owed, func(id objects.ID) bool { return !v.lacking[id].IsZero() || residency.Has(v.s.store, id) })
		if len(owed) == 0 || err != nil {
			return err
		}
		if err := v.s.Fetch(ctx, v.Lineage, owed); ctx.Err() != nil || err != nil && fault.KindOf(err) != fault.Unreachable {
			return cmp.Or(ctx.Err(), err)
		}
		for _, id := range owed {
			if v.s.store.Priority(id) == objects.Absent {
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
	if l == nil && !s.Storage.Lists(ctx, lineage, s.self) {
		return nil, nil
	}
	heads, _ := s.Storage.Heads(ctx, lineage)
	l = s.Registry.Lineage(lineage)
	if l == nil || !l.View().Reads(s.self) || len(heads) == 0 {
		return nil, nil
	}
	v := s.view(l)
	return l, cmp.Or(v.pull(ctx, true), v.fill(ctx, true))
}
