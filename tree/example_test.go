package tree_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"log"
	"time"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

func Example() {
	ctx, me, store := context.Background(), refs.NewIdentity(), objects.NewMemoryStore()
	registry, err := refs.OpenRegistry(store)
	if err != nil {
		log.Fatal(err)
	}
	view, err := registry.Create(me, "notes", []refs.Member{{Key: me.Key(), Name: "laptop", Role: refs.Writer}})
	if err != nil {
		log.Fatal(err)
	}
	t, err := tree.Open(tree.Options{Identity: me, Store: store, Lineage: view, Now: time.Now, Rand: rand.Reader})
	if err != nil {
		log.Fatal(err)
	}

	// Store the bytes first, and then name them in one record.
	w := t.Vault().NewWriter(ctx)
	_, _ = io.WriteString(w, "ship Monday\n") // Close reports any error
	content, err := w.Close()
	if err != nil {
		log.Fatal(err)
	}
	_, err = t.Update(ctx, "first plan", func(tx *tree.Txn) error {
		dir, err := tx.MkdirAll("/docs")
		if err == nil {
			_, err = tx.Create(tree.New{Dir: dir, Name: "plan.md"}, content)
		}
		return err
	})
	if err != nil {
		log.Fatal(err)
	}

	state, err := t.State(ctx)
	if err != nil {
		log.Fatal(err)
	}
	e, err := state.Lookup("/docs/plan.md")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(e.Path, e.Type, e.Size)
	// Output: /docs/plan.md file 12
}
