package client_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"strings"

	"example.org/ivy/client"
)

// This needs ivy in PATH, and a home, as `ivy init` makes.
func Example() {
	ctx := context.Background()
	c, err := client.OpenHome(ctx, client.HomeOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	if _, err := c.Write(ctx, "notes/plan.md", strings.NewReader("ship Monday")); err != nil {
		log.Fatal(err)
	}
	text, err := fs.ReadFile(c.FS(ctx), "notes/plan.md")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(text))
	// Output: ship Monday
}

// This needs no home and no ivy, only what `ivy link new /releases` printed elsewhere.
func ExampleOpenLink() {
	ctx := context.Background()
	c, err := client.OpenLink(ctx, os.Getenv("RELEASES_LINK"), client.LinkOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	// One moment, so that a release that lands meanwhile is not mixed in.
	files, err := c.At(ctx, "")
	if err != nil {
		log.Fatal(err)
	}
	if err := os.CopyFS("releases", files); err != nil {
		log.Fatal(err)
	}
}

func ExampleClient_WriteIf() {
	ctx := context.Background()
	c, err := client.OpenHome(ctx, client.HomeOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	first, err := c.WriteIf(ctx, "counter", client.Absent, strings.NewReader("1"))
	if err != nil {
		log.Fatal(err)
	}
	for range 2 {
		_, err = c.WriteIf(ctx, "counter", first, strings.NewReader("2"))
		fmt.Println("changed meanwhile:", errors.Is(err, client.ErrPrecondition))
	}
	// Output:
	// changed meanwhile: false
	// changed meanwhile: true
}

func ExampleClient_Apply() {
	ctx := context.Background()
	c, err := client.OpenHome(ctx, client.HomeOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	_, err = c.Apply(ctx, "release 1.2",
		client.Put("releases/1.2/app", strings.NewReader("#!/bin/sh\n")),
		client.Chmod("releases/1.2/app", 0o755),
		client.RemoveAll("releases/latest"),
		client.Symlink("1.2", "releases/latest"),
	)
	if err != nil {
		log.Fatal(err)
	}
	info, err := c.FS(ctx).Stat("releases/latest/app")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(info.Mode(), info.Size())
	// Output: -rwxr-xr-x 10
}

func ExampleClient_Watch() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	c, err := client.OpenHome(ctx, client.HomeOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	err = c.Watch(ctx, ".", "", func(e client.Event) error {
		if len(e.Changes) == 0 { // the watch is in place
			_, err := c.Write(ctx, "job.txt", strings.NewReader("print this"))
			return err
		}
		for _, change := range e.Changes {
			fmt.Println(change.Action, change.Name)
		}
		stop()
		return nil
	})
	if !errors.Is(err, context.Canceled) {
		log.Fatal(err)
	}
	// Output: add job.txt
}

func ExampleClient_Resolve() {
	ctx := context.Background()
	c, err := client.OpenHome(ctx, client.HomeOptions{})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	open, err := c.Conflicts(ctx, ".")
	if err != nil {
		log.Fatal(err)
	}
	for _, conflict := range open {
		err := c.Resolve(ctx, conflict, client.Merge())
		if errors.Is(err, client.ErrPrecondition) {
			err = c.Resolve(ctx, conflict, client.KeepBoth())
		}
		if err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println("resolved", len(open))
	// Output: resolved 0
}
