package refs_test

import (
	"fmt"
	"log"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

// One member makes a view and writes a record; another checks and reads it,
// trusting nothing about how the bytes arrived.
func Example() {
	laptop, desk := refs.NewIdentity(), refs.NewIdentity()
	here, there := objects.NewMemoryStore(), objects.NewMemoryStore()

	view := must(must(refs.OpenRegistry(here)).Create(laptop, "notes", []refs.Member{
		{Key: laptop.Key(), Name: "laptop", Role: refs.Writer},
		{Key: desk.Key(), Name: "desk", Role: refs.Reader},
	}))
	record := must(must(view.Unlock(laptop, nil)).Seal(objects.KindRecord, nil, []byte("hello")))
	tip := refs.Tip{Log: refs.NewLog(laptop.Key(), refs.MainLog, view.ID()), Seq: 1, Record: record.ID()}
	head := refs.SignHead(laptop, view.ID(), tip, objects.ID{})

	joined := must(must(refs.OpenRegistry(there)).AddView(view.ViewBlocks()[0]))
	if err := there.Put(record); err != nil {
		log.Fatal(err)
	}
	fmt.Println("news:", must(joined.AddHead(head)))
	fmt.Printf("%s\n", must(must(joined.Unlock(desk, nil)).Open(record)))

	head.Tip.Seq++
	_, err := joined.AddHead(head)
	fmt.Println("forgery refused:", err != nil)
	// Output:
	// news: true
	// hello
	// forgery refused: true
}
