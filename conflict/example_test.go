package conflict_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"log"
	"strings"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Two members, each with a store in memory, make the same file while they are apart.
func Example() {
	ctx := context.Background()
	ann, bob := refs.NewIdentity(), refs.NewIdentity()
	annsRegistry, bobsRegistry := newRegistry(), newRegistry()
	annsView, err := annsRegistry.Create(ann, "notes", []refs.Member{
		{Key: ann.Key(), Name: "ann", Role: refs.Writer},
		{Key: bob.Key(), Name: "bob", Role: refs.Writer},
	})
	exitOn(err)
	bobsView, err := bobsRegistry.AddView(annsView.ViewBlocks()[0])
	exitOn(err)
	anns, bobs := openTree(ann, annsRegistry, annsView), openTree(bob, bobsRegistry, bobsView)
	createPlan(ctx, anns, "Monday")
	createPlan(ctx, bobs, "Friday")
	copyRecords(bobs, anns)

	state, err := anns.State(ctx)
	exitOn(err)
	open, err := conflict.List(state, "/")
	exitOn(err)
	c := open[0]
	fmt.Println(c.Path, c.Kind)
	for i, side := range c.Sides {
		if side.Authors[0] == bob.Key() {
			_, err = anns.Update(ctx, "Friday it is", func(tx *tree.Txn) error { return c.Take(ctx, tx, i) })
			exitOn(err)
		}
	}
	fmt.Println("now", readPlan(ctx, anns))
	// Output:
	// /plan.md edit-edit
	// now Friday
}

func newRegistry() *refs.Registry {
	registry, err := refs.OpenRegistry(objects.NewMemoryStore())
	exitOn(err)
	return registry
}

func openTree(me *refs.Identity, registry *refs.Registry, view *refs.Lineage) *tree.Tree {
	t, err := tree.Open(tree.Options{Identity: me, Store: registry.Store(), Lineage: view, Now: time.Now, Rand: rand.Reader})
	exitOn(err)
	return t
}

func createPlan(ctx context.Context, t *tree.Tree, text string) {
	w := t.Vault().NewWriter(ctx)
	_, _ = io.WriteString(w, text) // Close reports any error
	content, err := w.Close()
	exitOn(err)
	_, err = t.Update(ctx, "", func(tx *tree.Txn) error {
		root, err := tx.MkdirAll("/")
		if err == nil {
			_, err = tx.Create(tree.New{Dir: root, Name: "plan.md"}, content)
		}
		return err
	})
	exitOn(err)
}

func readPlan(ctx context.Context, t *tree.Tree) string {
	state, err := t.State(ctx)
	exitOn(err)
	entry, err := state.Lookup("/plan.md")
	exitOn(err)
	content, err := state.Content(ctx, entry)
	exitOn(err)
	var text strings.Builder
	exitOn(t.Vault().Stream(ctx, content, 0, content.Size, objects.Dense(&text)))
	return text.String()
}

// copyRecords does by hand what package sync does over a network.
func copyRecords(from, to *tree.Tree) {
	for id, err := range from.Vault().Store().IDs() {
		exitOn(err)
		block, err := from.Vault().Store().Get(id)
		exitOn(err)
		exitOn(to.Vault().Store().Put(block))
	}
	for _, head := range from.Lineage().Held() {
		_, err := to.Lineage().AddHead(head)
		exitOn(err)
	}
}

func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
