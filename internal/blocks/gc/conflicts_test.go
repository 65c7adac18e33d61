package gc_test

import (
	"fmt"
	"runtime"
	"testing"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// clash is what each of two members does to a directory, so that they conflict.
type clash func(tx *tree.Txn, dir tree.Path, who string, text objects.Content) error

var clashes = map[string]clash{
	"files": func(tx *tree.Txn, dir tree.Path, _ string, text objects.Content) error {
		return putFile(tx, dir.Join("f"), text)
	},
	"directories": func(tx *tree.Txn, dir tree.Path, who string, _ objects.Content) error {
		return tx.Rename(must.Get(tx.Lookup(dir)), must.Get(tx.Root()), dir.Name()+who)
	},
}

// withConflicts returns an offline home with a retention rule and n open conflicts. Each
// side of each conflict is a record of its own.
func withConflicts(t testing.TB, n int, do clash) *testhome.Member {
	ctx := t.Context()
	members := testhome.Share(t, 2)
	recordEach := func(by *testhome.Member, who string, do clash) {
		change := by.NewChange(home.WriteOptions{})
		defer change.Close()
		for i := range n {
			w := change.Vault(ctx).NewWriter(ctx)
			must.Get(fmt.Fprint(w, who, i))
			text := must.Get(w.Close())
			must.Get(change.Record(ctx, func(tx *tree.Txn) error { return do(tx, tree.Path(fmt.Sprint("/", i)), who, text) }))
		}
	}
	a, b := members[0], members[1]
	must.Get(a.Write(ctx, home.WriteOptions{}, func(tx *tree.Txn) error { return policy.Put(tx, "/", policy.Retention, "last=1") }))
	recordEach(a, "base", clashes["files"])
	testhome.Meet(a, b)
	b.Leave()
	recordEach(a, "a", do)
	recordEach(b, "b", do)
	testhome.Meet(a, b)
	b.Stop()
	a.Leave()
	must.Equal(t, len(must.Get(conflict.List(must.Get(a.Read(ctx)), "/"))), n)
	return a
}

// Allocations stand for work here, since their number does not depend on the machine's
// load. The test is not parallel, so that it counts only its own.
func TestWorkGrowsLinearlyWithConflicts(t *testing.T) {
	allocations := func(n int, do clash) float64 {
		m := withConflicts(t, n, do)
		defer m.Stop()
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		must.Get(m.Home.Collect(t.Context(), home.CollectRequest{DryRun: true}))
		runtime.ReadMemStats(&after)
		return float64(after.Mallocs - before.Mallocs)
	}
	for name, do := range clashes {
		few, many := allocations(50, do), allocations(200, do)
		t.Logf("%s: %.0f allocations for 50 conflicts, %.0f for 200", name, few, many)
		// Linear growth is a factor of 4, and quadratic growth one of 16.
		if many > 9*few {
			t.Errorf("%s: 4 times the conflicts take %.1f times the work", name, many/few)
		}
	}
}

func BenchmarkCollectWithConflicts(b *testing.B) {
	for _, name := range []string{"files", "directories"} {
		for _, n := range []int{150, 600} {
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				m := withConflicts(b, n, clashes[name])
				b.ReportAllocs()
				for b.Loop() {
					must.Get(m.Home.Collect(b.Context(), home.CollectRequest{DryRun: true}))
				}
			})
		}
	}
}
