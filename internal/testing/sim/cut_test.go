package sim

import (
	"testing"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/tree"
)

// The owner cuts a log where it happens to stand, while others have built on what
// lies beyond. The model knows no cuts, but all who remain must still agree.
func TestMembersAgreeAfterARemoval(t *testing.T) {
	c := seededFixture(t)
	for seed := *firstSeed; seed < *firstSeed+*histories/10; seed++ {
		h, w := generate(seed), c.newWorld(tally{})
		if h.machines < 3 {
			continue
		}
		if err := w.runThen(h, w.removeMember); err != nil {
			t.Fatalf("seed %d:\n%s\n%v", seed, w.told(), err)
		}
	}
}

func (w *world) removeMember() {
	owner := w.machines[0]
	w.tell("a removes b, and all meet")
	must.Do(owner.tree.Lineage().Remove(owner.id, w.ids[1].Key()))
	w.heal(func(m *machine) bool { must.Get(m.tree.State(ctx)); return false })
	see := func(m *machine, s *tree.State) *observation {
		if len(s.Stalls()) > 0 {
			violate("delivery", "%s is held up: %v", m.name, s.Stalls())
		}
		return &observation{entries: w.walk(m, s), conflicts: must.Get(conflict.List(s, "/")), pairs: hashPairs(s)}
	}
	want := see(owner, must.Get(owner.tree.Refold(ctx)))
	for _, m := range w.machines[2:] {
		if got := see(m, must.Get(m.tree.State(ctx))); !got.equal(want) || got.pairs != want.pairs {
			violate("same records, same tree", "%s sees%s\n  and the owner%s", m.name, got, want)
		}
	}
}
