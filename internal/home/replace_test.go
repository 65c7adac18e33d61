package home_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

func attacher(move func(from, to *home.View) error) home.Attacher {
	return home.Attacher{
		List: func(objects.ID) ([]home.Attachment, error) { return nil, nil },
		Move: func(_ context.Context, from, to *home.View) error { return move(from, to) },
	}
}

// stopMidway leaves a replacement with the names swapped, and one part not moved.
func stopMidway(t *testing.T, a *testhome.Member, r home.ViewRequest) {
	t.Helper()
	a.Home.Attach(attacher(func(_, _ *home.View) error { return errors.New("the power fails") }))
	if _, err := a.DeriveView(t.Context(), r); err == nil {
		t.Fatal("a part was not moved, and the replacement succeeded")
	}
	a.Restart()
}

func TestReplacementIsFinishedAtTheNextStart(t *testing.T) {
	a := testhome.Share(t, 1)[0]
	old := a.Key()
	stopMidway(t, a, home.ViewRequest{Name: "clean", Replace: true})
	if a.Key() == old || a.Name() != "main" {
		t.Fatalf("the current view is %s, named %q", a.Key().Short(), a.Name())
	}
	if err := must.Get(a.Home.View(t.Context(), "main-old")).CheckWritable(); fault.KindOf(err) != fault.Denied {
		t.Fatalf("a write to the old view gets %v", err)
	}
	warnings := func() []string { return a.Warnings(must.Get(a.Read(t.Context()))) }
	if len(warnings()) != 1 {
		t.Fatalf("an unfinished replacement has the warnings %q", warnings())
	}
	var moved atomic.Bool
	a.Home.Attach(attacher(func(from, to *home.View) error {
		moved.Store(from.Key() == old && to.Key() == a.Key())
		return nil
	}))
	a.Home.FinishReplacing()
	must.Eventually(t, "it is finished", func() bool { return moved.Load() && len(warnings()) == 0 })
}

func TestRepeatedReplacementMakesNoSecondView(t *testing.T) {
	a := testhome.Share(t, 2)[0]
	r := home.ViewRequest{Name: "clean", Exclude: []string{"b"}, Replace: true}
	stopMidway(t, a, r)
	if again := must.Get(a.DeriveView(t.Context(), r)); again.Key() != a.Key() || len(a.Home.Views()) != 2 {
		t.Fatalf("the home has %d views", len(a.Home.Views()))
	}
}

func TestChangeThatBeganBeforeAReplacementIsRefused(t *testing.T) {
	a := testhome.Share(t, 1)[0]
	change := a.NewChange(home.WriteOptions{})
	defer change.Close()
	must.Get(a.DeriveView(t.Context(), home.ViewRequest{Name: "clean", Replace: true}))
	_, err := change.Commit(t.Context(), func(tx *tree.Txn) error {
		_, err := tx.MkdirAll("/late")
		return err
	})
	if fault.KindOf(err) != fault.Denied {
		t.Fatalf("it gets %v", err)
	}
}
