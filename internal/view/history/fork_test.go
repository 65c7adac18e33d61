package history_test

import (
	"testing"

	"example.org/ivy/internal/testing/must"
	. "example.org/ivy/internal/testing/testview"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

func TestAForkedLog(t *testing.T) {
	a := New(1)[0]
	base := a.Do("put f base")
	twin := a.Copy()
	left := a.Do("put l 1")
	longer := a.Do("put l 2")
	right := twin.Do("put r 1")
	seen := a.Now().Tips()
	Meet(a, twin)

	expect(t, "log", logOf(a, history.Filter{}), "add /r; modify /l; add /l; add /f")
	expect(t, "since a branch", logOf(a, history.Filter{Since: seen}), "add /r")
	news := must.Get(history.Between(ctx, a.Now(), seen))
	expect(t, "news", len(news) == 1 && news[0].Tip == right, true)
	expect(t, "parent", must.Get(history.Parents(a.Now(), right, nil))[0], base)
	expect(t, "at one record", filesAt(a, left.Record.String()[:12]), "f=base l=1")
	expect(t, "at its rival", filesAt(a, right.Record.String()[:12]), "f=base r=1")

	var changes []history.Change
	for d, err := range history.Diff(ctx, must.Get(a.At(ctx, refs.Vector{longer})), must.Get(a.At(ctx, refs.Vector{right}))) {
		changes = append(changes, must.Get(d, err).Change)
	}
	expect(t, "diff", describe(changes), "delete /l, add /r")

	undo := must.Get(history.New(a.Tree).PlanUndo(ctx, a.Now(), []refs.Tip{right}))
	must.Get(a.Update(ctx, "", func(tx *tree.Txn) error { must.Get(undo.Apply(ctx, tx)); return nil }))
	expect(t, "after a revert", a.Files(a.Now()), "f=base l=2")
}

// The later record of the short branch must not show before its time.
func TestATimeWithinAFork(t *testing.T) {
	a := New(1)[0]
	a.Do("put f base")
	twin := a.Copy()
	a.Do("put l 1; put l 2; put l 3")
	then := a.Clock.Format("2006-01-02T15:04:05Z07:00")
	twin.Do("put r 1")
	Meet(a, twin)
	expect(t, "files", filesAt(a, then), "f=base l=3")
}

func TestRestoreKeepsOnlyOwnSetuid(t *testing.T) {
	a, b := pair()
	a.Do("put d/mine 1; chmod d/mine 4755")
	b.Pull(a)
	b.Do("put d/removed 1; chmod d/removed 4755; put d/changed 1; chmod d/changed 4755")
	a.Pull(b)
	then := a.Now()
	a.Do("rm d/mine; rm d/removed; put d/changed 2; chmod d/changed 644")
	must.Get(a.Update(ctx, "", func(tx *tree.Txn) error { must.Get(history.Restore(ctx, tx, then, "/d", false)); return nil }))
	for path, mode := range map[tree.Path]uint32{"/d/mine": 0o4755, "/d/removed": 0o755, "/d/changed": 0o755} {
		expect(t, string(path), must.Get(a.Now().Lookup(path)).Mode, mode)
	}
}
