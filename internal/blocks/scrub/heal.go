package scrub

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
)

// reach sums up who could give a block just now, and what is still lacking.
type reach struct {
	members, nodes, remotes, lacking int
	offline                          bool
}

func (s *Service) currentReach() reach {
	r := reach{nodes: s.Storage.Stats().Reachable, remotes: len(s.Remotes(nil)), offline: s.Net.Offline()}
	for _, v := range s.Views() {
		r.members += len(s.Net.Connected(v.Lineage))
	}
	st := s.current()
	for _, id := range st.Lost {
		if s.Keeper.Lacks(id) {
			r.lacking++
		}
	}
	r.lacking += len(s.Storage.Lacking(st.Held))
	return r
}

// noteDamage puts what a step has found on the lists. A lost block of the cache is on
// none: the next read fetches it.
func (s *Service) noteDamage(dir storeDir, damaged []objects.SegmentID, lost map[objects.ID]objects.Priority) {
	var own, held []objects.ID
	for id, priority := range lost {
		if s.Storage.Holds(id) {
			held = append(held, id)
		}
		if dir == ownStore && priority == objects.Ordinary {
			own = append(own, id)
		}
	}
	s.change(func(st *state) {
		st.Segments[dir] = slices.Compact(slices.Sorted(slices.Values(slices.Concat(st.Segments[dir], damaged))))
		st.Lost = union(st.Lost, own)
		st.Held = union(st.Held, held)
	})
}

func union(a, b []objects.ID) []objects.ID {
	return slices.Compact(slices.SortedFunc(slices.Values(slices.Concat(a, b)), objects.ID.Compare))
}

// healIfDue heals after a wait that grows, and at once if a holder has come or gone. Amid
// a pass only the wait counts, or a failing disk would be examined after every step.
func (s *Service) healIfDue(ctx context.Context) {
	if s.healing.due() || !s.working.Load() && (s.stale.Load() || s.reach != s.currentReach()) {
		s.heal(ctx)
	}
}

func (s *Service) heal(ctx context.Context) {
	s.reach = s.currentReach()
	before := s.current().faults()
	err := errors.Join(s.healOwn(ctx), s.healHeld(ctx))
	for _, f := range s.current().faults() {
		if !slices.ContainsFunc(before, f.repeats) {
			s.Log.Warn("a scrub cannot heal damage", "detail", f.Detail)
			err = errors.Join(err, s.Raise(context.WithoutCancel(ctx), f))
		}
	}
	// Hooks hear of a fault before it is saved, so that a crash cannot keep it from them.
	s.save()
	s.noteFailure(ctx, err)
	if s.current().damaged() {
		s.healing.later()
	} else {
		s.healing = retry{}
	}
}

// repeats reports whether f says nothing that an earlier fault did not.
func (f Fault) repeats(earlier Fault) bool {
	if f.View != earlier.View || !slices.Equal(f.Paths, earlier.Paths) {
		return false
	}
	return f.View.IsZero() || len(f.Paths) > 0 || f.Detail == earlier.Detail
}

// lacking returns the blocks that cannot be read, and that the home has not given up.
func (s *Service) lacking(ids []objects.ID) []objects.ID {
	return slices.DeleteFunc(slices.Clone(ids), func(id objects.ID) bool {
		_, err := s.Store.Get(id)
		return err == nil || s.Keeper.GivenUp(id)
	})
}

// healOwn fetches what the home's store has lost, and removes the bad bytes once no view
// waits for them.
func (s *Service) healOwn(ctx context.Context) error {
	st := s.current()
	segments := st.Segments[ownStore]
	lost := s.lacking(st.Lost)
	if len(lost) > 0 && len(s.Views()) > 0 {
		if err := s.Fetch.Blocks(ctx, nil, 0, lost...); err != nil {
			s.Log.Debug("a scrub did not get all that it asked for", "error", err)
		}
		lost = s.lacking(lost)
	}
	if !s.stale.Swap(false) && !s.unjudged && len(lost) == len(st.Lost) {
		return nil
	}
	verdict, err := s.judge(ctx, st, lost)
	s.unjudged = err != nil
	if err != nil {
		return err
	}
	lost = s.lacking(union(lost, verdict.Sought))
	if len(verdict.Faults) == 0 {
		lost = nil // nothing needs them
	}
	s.change(func(st *state) {
		st.Lost = lost
		st.Faults = verdict.Faults
	})
	damaged := slices.ContainsFunc(verdict.Faults, func(f Fault) bool { return f.Kind == fsck.BlockDamaged })
	if len(segments) == 0 || damaged && len(lost) > 0 {
		return nil
	}
	err = s.salvage(ctx, ownStore, s.Store)
	s.unjudged = err != nil || damaged || len(s.current().Lost) > len(lost)
	return err
}

// judge has the views examined, unless it is plain that they are whole.
func (s *Service) judge(ctx context.Context, st state, lost []objects.ID) (verdict Verdict, err error) {
	vouched, err := s.Store.Index().Get(keyVouched)
	c := Case{Lost: lost, Unindexed: len(vouched) == 0 && len(st.Segments[ownStore]) > 0}
	if err == nil && (len(lost) > 0 || len(st.Faults) > 0 || c.Unindexed) {
		disk.Gently(func() { verdict, err = s.Examine(ctx, c) })
	}
	return verdict, cmp.Or(err, ctx.Err())
}

// salvage removes the damaged segments of a store.
func (s *Service) salvage(ctx context.Context, dir storeDir, store *objects.Store) (err error) {
	segments := s.current().Segments[dir]
	var lost map[objects.ID]objects.Priority
	disk.Gently(func() { lost, err = store.Survey(ctx, segments) })
	if err != nil {
		return err
	}
	// A segment that has begun to fail may have lost more since it was read.
	s.noteDamage(dir, segments, lost)
	s.save()
	disk.Gently(func() { err = store.Salvage(ctx, segments) })
	if err == nil {
		s.change(func(st *state) { delete(st.Segments, dir) })
	}
	return err
}

// healHeld mends the stores that a node keeps elsewhere, and gets back what it holds for others.
func (s *Service) healHeld(ctx context.Context) (err error) {
	stores := s.stores()
	for dir := range s.current().Segments {
		if stores[dir] == nil { // its disk is away, and the next pass over it finds the damage again
			s.change(func(st *state) { delete(st.Segments, dir) })
		} else if dir != ownStore {
			err = errors.Join(err, s.salvage(ctx, dir, stores[dir]))
		}
	}
	held := s.Storage.Restore(ctx, s.current().Held)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	s.change(func(st *state) {
		st.Held = held
		st.Unhealed = len(held)
	})
	return err
}

func heldFault(blocks int) Fault {
	return Fault{Finding: fsck.Finding{
		Kind:   fsck.BlockDamaged,
		Detail: "this storage node has lost " + units.Count(blocks, "block") + " that it holds for others",
		Cure:   "bring online another node or a member who has a good copy",
	}}
}
