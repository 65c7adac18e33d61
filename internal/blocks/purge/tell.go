package purge

import (
	"cmp"
	"context"
	"slices"

	"example.org/ivy/internal/view/tombstone"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// callAnswer asks a member what it has done about the purge whose ID is the request.
const callAnswer = "purge.answer"

func (s *Service) serveAnswer(_ context.Context, l *refs.Lineage, _ refs.Key, req []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var id tombstone.ID
	copy(id[:], req)
	answer := tombstone.Waiting
	if e := s.ledger[id]; e != nil && slices.Contains(e.Views, l.ID()) {
		answer = e.answer()
	}
	return []byte{byte(answer)}, nil
}

// tell writes this machine's answers where they are missing.
func (s *Service) tell(ctx context.Context) (err error) {
	if err := s.telling.Acquire(ctx); err != nil {
		return err
	}
	defer s.telling.Release()
	for _, e := range s.entries() {
		if e.answer() == tombstone.Waiting {
			continue
		}
		for _, id := range e.Views {
			if l := s.Registry.Lineage(id); l != nil && s.InUse(l) {
				err = cmp.Or(err, s.tellIn(ctx, l, &e))
			}
		}
	}
	return err
}

func (s *Service) tellIn(ctx context.Context, l *refs.Lineage, e *entry) error {
	state, err := s.state(ctx, l)
	if err != nil {
		return err
	}
	signings, err := tombstone.Signings(state)
	if err != nil {
		return err
	}
	signings = slices.DeleteFunc(signings, func(g tombstone.Signing) bool { return g.ID != e.ID })
	standing := slices.ContainsFunc(signings, func(g tombstone.Signing) bool { return l.View().Manages(g.Record.Log.Member) })
	// Newcomers would not heed a signer who no longer manages the view, or never did.
	endorses := !standing && e.Erased && l.View().Manages(s.Self()) && e.appliesTo(state)
	answer := answered{View: l.ID(), Answer: e.answer()}
	answers := (endorses || len(signings) > 0) && !slices.Contains(e.Told, answer)
	if !endorses && !answers || !s.Writable(l) {
		return nil
	}
	if endorses {
		err = s.Write(ctx, l, "purge", tombstone.New(e.paths(), e.versions).Sign)
	}
	if err != nil || !answers {
		return err
	}
	err = s.Write(ctx, l, "", func(tx *tree.Txn) error { return tombstone.Confirm(tx, e.ID, answer.Answer) })
	if err != nil {
		return err
	}
	return s.update(e.ID, func(stored *entry) { stored.Told = append(slices.Clone(stored.Told), answer) })
}

// appliesTo reports whether a state has any of the purged versions.
func (e *entry) appliesTo(state *tree.State) bool {
	for _, v := range e.versions {
		if op, _, _ := state.Folded().Op(v); op != nil {
			return true
		}
	}
	return false
}
