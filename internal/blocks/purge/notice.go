package purge

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"
	"weak"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/tombstone"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Gate returns the fates of a view's versions, which the service keeps up to date.
func (s *Service) Gate(l *refs.Lineage) (*fold.Purged, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	gate := &fold.Purged{}
	gate.Set(s.fates(l.ID()))
	s.gates[l.ID()] = gate
	return gate, s.review()
}

// Notice takes in the tombstones of a view's present state. One counts if its signer manages
// the view when the home first sees it so.
func (s *Service) Notice(l *refs.Lineage, state *tree.State) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.noticed[l.ID()].Value() == state {
		return nil
	}
	signings, err := tombstone.Signings(state)
	if err != nil || len(signings)+len(s.ledger) == 0 {
		return err
	}
	for _, g := range signings {
		err = cmp.Or(err, s.accept(l, state, g))
	}
	err = cmp.Or(err, s.review())
	if err == nil {
		s.noticed[l.ID()] = weak.Make(state)
	}
	return err
}

// accept needs s.mu, as do review and extend.
func (s *Service) accept(l *refs.Lineage, state *tree.State, g tombstone.Signing) error {
	signed := signing{View: l.ID(), Record: g.Record}
	known := s.ledger[g.ID] != nil && slices.Contains(s.ledger[g.ID].Signings, signed)
	if known || !l.View().Manages(g.Record.Log.Member) {
		return nil
	}
	t, err := g.Read(state)
	if errors.Is(err, tombstone.ErrMalformed) {
		return nil
	}
	if err != nil {
		return err
	}
	e, err := s.entryFor(t)
	if err != nil {
		return err
	}
	e.Signings = append(slices.Clone(e.Signings), signed)
	if !s.extend(e) {
		return s.save(e)
	}
	// Else a tombstone in a view that does not matter could use up the delay of one that does.
	e.Arrived = time.Now().UnixNano()
	e.Begun = e.Begun && e.Own
	e.Erased = false
	e.Cleared = false
	return s.changed(e)
}

// review drops the tombstones that a removal has cut off in time, and follows purges into the
// views that have been derived since.
func (s *Service) review() (err error) {
	for _, e := range s.ledger {
		lapses := !e.Begun && slices.ContainsFunc(e.Signings, s.isCut)
		if lapses {
			e.Signings = slices.DeleteFunc(slices.Clone(e.Signings), s.isCut)
			e.Views = nil
		}
		grown := s.extend(e)
		if lapses || grown {
			err = cmp.Or(err, s.changed(e))
		}
	}
	return err
}

func (s *Service) isCut(g signing) bool {
	l := s.Registry.Lineage(g.View)
	if l == nil {
		return false
	}
	cut, closed := l.View().Cut(g.Record.Log)
	if !closed {
		return false
	}
	counts, err := cut.Covers(g.Record, s.Store.Get)
	return !counts && err == nil
}

// extend adds the views that a purge reaches, and reports whether any is new.
func (s *Service) extend(e *entry) (grown bool) {
	for more := true; more; {
		more = false
		for _, l := range s.Registry.Lineages() {
			reaches := func(g signing) bool { return s.reaches(e, g, l) }
			if !slices.Contains(e.Views, l.ID()) && slices.ContainsFunc(e.Signings, reaches) {
				e.Views = append(slices.Clone(e.Views), l.ID())
				more, grown = true, true
			}
		}
	}
	return grown
}

// reaches reports whether a tombstone has a say in l. Anyone can derive a view and own that, so
// the source of a view is reached only by one who manages it too.
func (s *Service) reaches(e *entry, g signing, l *refs.Lineage) bool {
	view, signer := l.View(), g.Record.Log.Member
	signedIn := s.Registry.Lineage(g.View)
	switch {
	case l.ID() == g.View:
		return true
	case slices.Contains(e.Views, view.From) && (view.Reads(signer) || e.Begun):
		return true
	}
	return signedIn != nil && view.Manages(signer) && s.Kin(l, signedIn)
}

// Reaches reports whether a tombstone that this home signs in from would have a say in l.
func (s *Service) Reaches(from, l *refs.Lineage) bool {
	e := &entry{Signings: []signing{{View: from.ID(), Record: refs.Tip{Log: refs.Log{Member: s.Self()}}}}}
	s.extend(e)
	return slices.Contains(e.Views, l.ID())
}

// noticeAll folds the views that others can write in, since nobody may be reading them.
func (s *Service) noticeAll(ctx context.Context) (err error) {
	alone := !s.Net.Active() && !s.HasRemotes() && !s.Storage.InUse()
	for _, v := range s.Views() {
		if s.IsOpen(v.ID()) || !alone && s.InUse(v.Lineage) {
			_, failure := s.state(ctx, v.Lineage)
			err = cmp.Or(err, failure)
		}
	}
	return err
}

// state returns the present of a view, having taken in its tombstones.
func (s *Service) state(ctx context.Context, l *refs.Lineage) (*tree.State, error) {
	t, err := s.Tree(l)
	if err != nil {
		return nil, err
	}
	state, err := t.State(ctx)
	if err != nil {
		return nil, err
	}
	return state, s.Notice(l, state)
}

// Undecided returns the top blocks of a view's purged versions if the keeper has yet to learn
// which of them are withheld. It waits for no pass.
func (s *Service) Undecided(ctx context.Context, l *refs.Lineage) blocks.Set {
	state, err := s.state(ctx, l)
	if err != nil || !s.unweighed() { // a read reports a view that cannot be folded
		return nil
	}
	tops := blocks.Set{}
	for v := range state.Folded().Source.Purged.All() {
		if b, _, _ := state.Folded().Body(v); b.Content.Block != (objects.ID{}) {
			tops[b.Content.Block] = true
		}
	}
	return tops
}

func (s *Service) unweighed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range s.ledger {
		if !e.Weighed {
			return true
		}
	}
	return false
}
