package sim

import (
	"slices"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/tree"
)

// resolve closes one conflict, now and then as it was listed some time ago.
func (w *world) resolve(m *machine) {
	before := w.look(m)
	listed := before
	if m.stale != nil && len(m.stale.conflicts) > 0 && w.dice.IntN(3) == 0 {
		listed = m.stale
		w.tell("%s, through what it remembers:", m.name)
	}
	if len(listed.conflicts) == 0 {
		return
	}
	c := listed.conflicts[w.dice.IntN(len(listed.conflicts))]
	tx := must.Get(m.tree.Begin(ctx))
	defer tx.Abort()
	kept := w.decide(m, tx, c)
	if rec := w.commit(m, tx, before); rec != nil {
		w.checkNames(rec, listed.set, nil)
	}
	after := w.look(m)
	w.tally["resolved"]++
	if listed != before {
		return
	}
	// One name can have several conflicts of a kind, one for each inode behind it.
	alike := func(other conflict.Conflict) bool { return other.Kind == c.Kind && other.Path == c.Path }
	if slices.ContainsFunc(after.conflicts, func(other conflict.Conflict) bool { return sameConflict(c, other) }) &&
		count(after.conflicts, alike) >= count(before.conflicts, alike) {
		violate("a resolution closes", "%s is still open in%s", c.Path, after)
	}
	for _, text := range kept {
		if !slices.ContainsFunc(after.entries, func(e *entry) bool { return e.text == text }) {
			violate("a resolution closes", "%q was to stay, and is not in%s", text, after)
		}
	}
}

func count[T any](list []T, ok func(T) bool) int {
	return len(list) - len(slices.DeleteFunc(slices.Clone(list), ok))
}

// decide returns the contents that must show afterwards.
func (w *world) decide(m *machine, tx *tree.Txn, c conflict.Conflict) (kept []string) {
	keep := func(side int) {
		if c.Kind == conflict.EditEdit && c.Sides[side].Type == tree.File {
			kept = append(kept, w.read(m, must.Get(c.Content(ctx, side))))
		}
	}
	switch way, side := w.dice.IntN(5), w.dice.IntN(len(c.Sides)); {
	case way == 0:
		w.tell("%s: resolve %s %s, keeping both", m.name, c.Kind, c.Path)
		for side := range c.Sides {
			keep(side)
		}
		must.Get(c.KeepBoth(ctx, tx))
	case way == 1 && c.Kind == conflict.EditEdit && c.Sides[0].Type == tree.File:
		kept = []string{w.token()}
		w.tell("%s: resolve %s %s with %s", m.name, c.Kind, c.Path, kept[0])
		must.Do(c.Replace(ctx, tx, w.store(m, kept[0])))
	default:
		w.tell("%s: resolve %s %s, taking side %d", m.name, c.Kind, c.Path, side)
		keep(side)
		must.Do(c.Take(ctx, tx, side))
	}
	return kept
}

func sameConflict(a, b conflict.Conflict) bool {
	return a.Path == b.Path && a.Kind == b.Kind && slices.Equal(a.Before.Tips, b.Before.Tips) &&
		slices.EqualFunc(a.Sides, b.Sides, func(a, b conflict.Side) bool {
			return a.Path == b.Path && slices.Equal(a.View.Tips, b.View.Tips) && slices.Equal(a.Authors, b.Authors)
		})
}

// verifyViews checks that every conflict is listed, and that its historic views
// are real states of which the one before lies within all the others.
func (w *world) verifyViews(s *observation) {
	for _, e := range s.entries {
		for _, clash := range e.clashes {
			if (clash.Kind != fold.FileDir || e.IsDir()) &&
				!slices.ContainsFunc(s.conflicts, func(c conflict.Conflict) bool { return c.Path == e.Path && string(c.Kind) == string(clash.Kind) }) {
				violate("conflicts are listed", "%s is not, in%s", e.Path, s)
			}
		}
	}
	for _, c := range s.conflicts {
		shared := w.upTo(c.Before.Tips)
		for _, side := range c.Sides {
			if view := w.upTo(side.View.Tips); shared&^view != 0 || view&^s.set != 0 {
				violate("conflicts are listed", "%s has the side %b after %b, in %b", c.Path, view, shared, s.set)
			}
		}
	}
}
