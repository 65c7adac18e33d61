package sync_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// One member invites another, and appends a record. It is there when Publish returns.
func Example() {
	ctx, dir := context.Background(), must(os.MkdirTemp("", "ivy"))
	defer os.RemoveAll(dir)
	open := func(name string) (*ivysync.Node, ivysync.Options) {
		opts := ivysync.Options{
			Identity: refs.NewIdentity(),
			Registry: must(refs.OpenRegistry(objects.NewMemoryStore())),
			Dir:      filepath.Join(dir, name),
			Listen:   []string{"/ip4/127.0.0.1/tcp/0"},
		}
		return must(ivysync.Open(opts)), opts
	}
	laptop, mine := open("laptop")
	defer laptop.Close()
	desk, theirs := open("desk")
	defer desk.Close()

	me := mine.Identity
	view := must(mine.Registry.Create(me, "notes", []refs.Member{{Key: me.Key(), Name: "laptop", Role: refs.Writer}}))
	ticket := must(laptop.Invite(view, refs.Writer, 0))
	joined := must(desk.Join(ctx, ticket, ivysync.JoinOptions{Name: "desk"})).Lineage

	vault := objects.NewVault(mine.Registry.Store(), must(view.Unlock(me, nil)), nil)
	record := must(vault.Put(objects.KindRecord, nil, []byte("hello")))
	tip := refs.Tip{Log: refs.NewLog(me.Key(), refs.MainLog, view.ID()), Seq: 1, Record: record}
	if err := view.Append(me, tip, objects.ID{}); err != nil {
		panic(err)
	}
	for _, key := range laptop.Publish(ctx, view).Acked {
		fmt.Println("confirmed by", view.View().Member(key).Name)
	}

	vault = objects.NewVault(theirs.Registry.Store(), must(joined.Unlock(theirs.Identity, nil)), nil)
	body, _, err := vault.Get(joined.Held()[0].Tip.Record, objects.KindRecord)
	fmt.Println(string(body), err)
	// Output:
	// confirmed by desk
	// hello <nil>
}
