package conflict_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"example.org/ivy/internal/testing/must"
	. "example.org/ivy/internal/testing/testview"
	"example.org/ivy/tree"
)

func TestBranchesOfOneLogConflict(t *testing.T) {
	a := New(1)[0]
	a.Do("put f base")
	twin := a.Copy()
	a.Do("put f left; put g 1; put g 2")
	twin.Do("put f right")
	Meet(a, twin)
	for _, m := range []*Member{a, twin} {
		open := list(m)
		expect(t, "conflicts", len(open), 1)
		expect(t, "before", filesAt(m, open[0].Before), "f=base")
		expect(t, "base", m.Read(must.Get(open[0].Base(ctx, m.Tree))), "base")
		sides := []string{filesAt(m, open[0].Sides[0].View), filesAt(m, open[0].Sides[1].View)}
		expect(t, "sides", slices.Sorted(slices.Values(sides)), []string{"f=left", "f=right"})
	}
	resolve(twin, nil)
	Meet(a, twin)
	expect(t, "conflicts left", len(list(a)), 0)
	expect(t, "files", a.Files(a.Now()), twin.Files(twin.Now()))
}

func TestRandomForksResolve(t *testing.T) {
	for seed := range uint64(40) {
		r, members := rand.New(rand.NewPCG(seed, 1)), New(2)
		members[0].Do("put f 0; put d/f 0")
		members = append(members, members[0].Copy())
		for range 30 {
			if m := members[r.IntN(3)]; r.IntN(6) == 0 {
				m.Pull(members[r.IntN(3)])
			} else {
				m.Random(r)
			}
		}
		Meet(members...)
		a, twin := members[0], members[2]
		mine, theirs := list(a), list(twin)
		expect(t, "conflicts", len(mine), len(theirs))
		for i, c := range mine {
			expect(t, "sides", c.Sides, theirs[i].Sides)
			expect(t, "before", filesAt(a, c.Before), filesAt(twin, theirs[i].Before))
		}
		for round := 0; len(list(a)) > 0; round++ {
			expect(t, "still in conflict", round == 8, false)
			resolve(a, nil)
		}
		Meet(members...)
		expect(t, "conflicts left", len(list(twin)), 0)
	}
}

func TestCopiesDropAnotherMembersSetuid(t *testing.T) {
	for _, scripts := range [][]string{{"put x 1; put x 2; put x 3; put f a", "put f b; chmod f 4755"}, {"mv old x; mv x y; mv y f", "mv old g; put g b; chmod g 4755"}} {
		a := apart("put old 0", scripts...)[0]
		open := list(a)
		must.Get(a.Update(ctx, "", func(tx *tree.Txn) error {
			copies := must.Get(open[0].KeepBoth(ctx, tx))
			expect(t, "mode of the copy", must.Get(tx.Lookup(copies[0])).Mode, 0o755)
			return nil
		}))
	}
}
