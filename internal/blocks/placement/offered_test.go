package placement_test

import (
	"testing"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/refs"
)

func TestOfferedViewIsLeftAloneUntilItIsAdopted(t *testing.T) {
	w := newWorld(t, 2, 1)
	a, b := w.members[0], w.members[1]
	a.View = must.Get(a.Home.CreateView(t.Context(), home.ViewRequest{Name: "other", Members: []refs.Key{b.Home.Key()}}))
	b.Leave()
	f := w.put(a, "/f", 100_000)
	w.sync(a)
	a.Stop()
	must.Succeed(t, b.Home.Internals().Net.SetOffline(false))
	must.Eventually(t, "b reaches the node", func() bool { return must.Get(b.Home.Internals().Placement.Sync(t.Context())) })
	if heads := must.Get(b.Home.Find("other")).Held(); len(heads) > 0 || holds(b, f) {
		t.Fatal("b has fetched for a view that it was only offered")
	}
	must.Succeed(t, b.Home.UseView(t.Context(), home.UseRequest{View: "other"}))
	w.sync(b)
	if !holds(b, f) {
		t.Fatal("b has not fetched for the view that it adopted")
	}
}
