package objects_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"example.org/ivy/objects"
)

// Store a file, and read a part of it back.
func Example() {
	store := objects.NewMemoryStore() // or objects.Open(dir, objects.Options{})
	// Real keys are random, and come from a view: see refs.Lineage.Unlock.
	vault := objects.NewVault(store, objects.NewKeyring(objects.Secret{1}, objects.Secret{2}), nil)

	ctx := context.Background()
	w := vault.NewWriter(ctx)
	fmt.Fprintln(w, "hello, world")
	content, err := w.Close() // reports any earlier error too
	if err != nil {
		log.Fatal(err)
	}
	if err := store.Sync(); err != nil {
		log.Fatal(err)
	}
	if err := vault.Stream(ctx, content, 7, content.Size, objects.Dense(os.Stdout)); err != nil {
		log.Fatal(err)
	}
	// Output: world
}

// Free all but the blocks that something still needs.
func ExampleMark_Sweep() {
	store := objects.NewMemoryStore()
	vault := objects.NewVault(store, objects.NewKeyring(objects.Secret{1}, objects.Secret{2}), nil)
	put := func(text string) objects.ID {
		id, err := vault.Put(objects.KindChunk, nil, []byte(text))
		if err != nil {
			log.Fatal(err)
		}
		return id
	}
	old, current := put("old"), put("current")

	mark := store.BeginMark()
	meanwhile := put("written during the collection")
	keep := func(id objects.ID) bool { return id == current }
	if _, err := mark.Sweep(context.Background(), keep, objects.SweepOptions{}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(store.Has(old), store.Has(current), store.Has(meanwhile))
	// Output: false true true
}
