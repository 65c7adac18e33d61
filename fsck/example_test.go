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

func get[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

// Two machines write to one member's log, as when a home is copied. The fork is
// reported until a repair notes it.
func Example() {
	ctx, id := context.Background(), refs.NewIdentity()
	store := objects.NewMemoryStore()
	laptop := get(refs.OpenRegistry(store))
	lineage := get(laptop.Create(id, "notes", []refs.Member{{Key: id.Key(), Name: "a", Role: refs.Writer}}))
	copied := get(refs.OpenRegistry(store)).Lineage(lineage.ID())

	mkdir := func(l *refs.Lineage, path tree.Path) *tree.Tree {
		t := get(tree.Open(tree.Options{Identity: id, Store: store, Lineage: l, Now: time.Now, Rand: rand.Reader}))
		get(t.Update(ctx, "", func(tx *tree.Txn) error {
			_, err := tx.MkdirAll(path)
			return err
		}))
		return t
	}
	mkdir(copied, "/there")
	opts := fsck.Options{Registry: laptop, Tree: mkdir(lineage, "/here"), Identity: id}
	get(lineage.AddHead(copied.Held()[0]))

	findings, err := fsck.Fix(ctx, opts)
	if err != nil {
		log.Fatal(err)
	}
	for _, f := range findings {
		fmt.Println(f.Kind, f.Paths, "fixed:", f.Fixed)
	}
	fmt.Println(len(get(fsck.Check(ctx, opts))), "left")
	// Output:
	// fork [/here /there] fixed: true
	// 0 left
}
