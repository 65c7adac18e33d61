package history_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/testing/must"
	. "example.org/ivy/internal/testing/testview"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// revert returns the paths that it left.
func revert(m *Member, tips ...refs.Tip) (kept string) {
	undo := must.Get(history.New(m.Tree).PlanUndo(ctx, m.Now(), tips))
	must.Get(m.Update(ctx, "", func(tx *tree.Txn) error {
		changes, err := undo.Apply(ctx, tx)
		kept = describe(slices.DeleteFunc(changes, func(c history.Change) bool { return c.Action != history.Keep }))
		return err
	}))
	return strings.ReplaceAll(kept, "keep ", "")
}

func recordsOf(author *Member, s *tree.State) (tips []refs.Tip) {
	for _, a := range must.Get(history.Between(ctx, s, nil)) {
		if a.Log.Member == author.Key {
			tips = append(tips, a.Tip)
		}
	}
	return tips
}

func TestRevertKeepsOthersWork(t *testing.T) {
	for _, tc := range []struct{ name, start, bad, meanwhile, later, want, kept string }{
		{"edit", "put f 0; put g 0", "put f X; put g X; put g XX", "", "put f later", "f=later g=0", "/f"},
		{"edit, then moved", "put f 0", "put f X", "", "mv f g", "g=0", ""},
		{"edit, then removed", "put f 0", "put f X", "", "rm f", "", "/f"},
		{"edit beside another", "put f 0", "put f X; put f XX", "put f A", "", "f=A", ""},
		{"append beside another", "put f 0", "append f X", "append f A", "", "f=0A", ""},
		{"all removed", "put d/e/f 0; put d/g 0; ln l d", "rm d; rm l", "", "put d/g later; put d/new 1", "d/ d/e/ d/e/f=0 d/g=later d/new=1 l->d", "/d/g"},
		{"removed beside an edit", "put d/f 0; put d/g 0", "rm d", "put d/f A", "", "d/ d/f=A d/g=0", ""},
		{"removed, then its directory", "put d/f 0", "rm d/f", "", "rm d", "", "/d/f"},
		{"replaced", "put f 0; put g 0", "save f X; save g X", "", "put g later", "f=0 g=later", "/g"},
		{"swapped", "put f 1; put g 2", "mv f t; mv g f; mv t g", "", "", "f=1 g=2", ""},
		{"moved away", "put f 0; put g 0", "mv f x/y/f; mv g x/g", "", "put x/y/f later", "f=later g=0", ""},
		{"new, and used since", "", "put x/y/f X; put x/g X; put h X", "", "put x/y/mine 1; put h later", "h=later x/ x/y/ x/y/mine=1", "/h, /x, /x/y"},
		{"moved into a cycle", "mkdir x; mkdir y", "chmod y 755; mv y x/y", "mv x y/x", "", "y/ y/x/", ""},
		{"file became a directory", "put f 0", "rm f; put f/x X", "", "", "f=0", ""},
	} {
		t.Run(tc.name, func(t *testing.T) {
			a, b := pair()
			a.Do(tc.start)
			b.Pull(a)
			b.Do(tc.bad)
			a.Do(tc.meanwhile)
			a.Pull(b)
			a.Do(tc.later)
			expect(t, "kept", revert(a, recordsOf(b, a.Now())...), tc.kept)
			once := a.Now()
			expect(t, "files", a.Files(once), tc.want)
			expect(t, "conflicts", must.Get(conflict.Count(once)), 0)
			revert(a, recordsOf(b, once)...)
			expect(t, "a repeat appends", slices.Equal(a.Now().Tips(), once.Tips()), true)
		})
	}
}

func TestRevertGoesBackToOthersLastEdit(t *testing.T) {
	a, b := pair()
	a.Do("put f 0")
	for _, step := range []string{"X", "mended", "XX"} {
		Meet(a, b)
		map[bool]*Member{true: a, false: b}[step == "mended"].Do("put f " + step)
	}
	a.Pull(b)
	revert(a, recordsOf(b, a.Now())...)
	expect(t, "files", a.Files(a.Now()), "f=mended")
}

func TestRevertOfAResolutionReopensIt(t *testing.T) {
	for _, start := range []string{"put f 0", ""} {
		a, b := pair()
		a.Do(start)
		b.Pull(a)
		a.Do("put f A")
		b.Do("put f B")
		a.Pull(b)
		c := must.Get(conflict.List(a.Now(), "/"))[0]
		revert(a, must.Get(a.Update(ctx, "", func(tx *tree.Txn) error { return c.Replace(ctx, tx, a.Store("AB")) })))
		c = must.Get(conflict.List(a.Now(), "/"))[0]
		sides := []string{a.Read(must.Get(c.Content(ctx, 0))), a.Read(must.Get(c.Content(ctx, 1)))}
		expect(t, "sides", fmt.Sprint(slices.Sorted(slices.Values(sides))), "[A B]")
	}
}

func TestRevertOfRandomDamage(t *testing.T) {
	for seed := range uint64(150) {
		r, members := rand.New(rand.NewPCG(seed, 4)), New(2)
		a, b := members[0], members[1]
		wander(r, members[:1], 25)
		b.Pull(a)
		before := a.Now()
		damage := wander(r, members[1:], 25)
		a.Pull(b)
		if seed%2 == 0 {
			expect(t, fmt.Sprint("kept, seed ", seed), revert(a, damage...), "")
		} else {
			for _, tip := range slices.Backward(damage) {
				expect(t, fmt.Sprint("kept, seed ", seed), revert(a, tip), "")
			}
		}
		expect(t, fmt.Sprint("files, seed ", seed), a.Files(a.Now()), a.Files(before))
		expect(t, fmt.Sprint("digest, seed ", seed), must.Get(a.Now().Digest(ctx)), must.Get(before.Digest(ctx)))
		expect(t, "conflicts", must.Get(conflict.Count(a.Now())), 0)
	}
}
