package fsck_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"example.org/ivy/fsck"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Two machines write to one member's log, as when a home is copied. The fork is
// reported until a repair notes it.
func Example() {
	ctx, id := context.Background(), refs.NewIdentity()
	store := objects.NewMemoryStore()
	laptop := must(refs.OpenRegistry(store))
	lineage := must(laptop.Create(id, "notes", []refs.Member{{Key: id.Key(), Name: "a", Role: refs.Writer}}))
	copied := must(refs.OpenRegistry(store)).Lineage(lineage.ID())

	mkdir := func(l *refs.Lineage, path tree.Path) *tree.Tree {
		t := must(tree.Open(tree.Options{Identity: id, Store: store, Lineage: l, Now: time.Now, Rand: rand.Reader}))
		must(t.Update(ctx, "", func(tx *tree.Txn) error {
			_, err := tx.MkdirAll(path)
			return err
		}))
		return t
	}
	mkdir(copied, "/there")
	opts := fsck.Options{Registry: laptop, Tree: mkdir(lineage, "/here"), Identity: id}
	must(lineage.AddHead(copied.Held()[0]))

	findings, err := fsck.Fix(ctx, opts)
	if err != nil {
		log.Fatal(err)
	}
	for _, f := range findings {
		fmt.Println(f.Kind, f.Paths, "fixed:", f.Fixed)
	}
	fmt.Println(len(must(fsck.Check(ctx, opts))), "left")
	// Output:
	// fork [/here /there] fixed: true
	// 0 left
}
