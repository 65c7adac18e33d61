package main

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"strconv"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/units"
	"example.org/ivy/tree"
	"github.com/rogpeppe/go-internal/testscript"
)

// lazy OWNER MEMBER... has them join the owner's view lazily.
func lazy(ts *testscript.TestScript, _ bool, members []string) {
	share(ts, false, members[:1])
	for _, member := range members[1:] {
		ivyAs(ts, member, "init", "--no-view", "--name", member)
		ivyAs(ts, member, "join", "--lazy", ivyAs(ts, members[0], "invite"))
	}
}

// noise SIZE FILE... fills each with bytes that depend on its name alone.
func noise(ts *testscript.TestScript, _ bool, args []string) {
	size, err := units.ParseSize(args[0])
	ts.Check(err)
	for _, name := range args[1:] {
		var seed [32]byte
		copy(seed[:], name)
		f, err := os.Create(ts.MkAbs(name))
		ts.Check(err)
		_, err = io.CopyN(f, rand.NewChaCha8(seed), size)
		ts.Check(errors.Join(err, f.Close()))
	}
}

// within FIELD LOW HIGH waits until a size is in that range, in the status of the
// current member or of its daemon.
func within(ts *testscript.TestScript, _ bool, args []string) {
	low, lowErr := units.ParseSize(args[1])
	high, highErr := units.ParseSize(args[2])
	ts.Check(errors.Join(lowErr, highErr))
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(100 * time.Millisecond) {
		ts.Check(ts.Exec("sh", "-c", `(ivy status --json && ivy daemon status --json) | grep -o '"`+args[0]+`":[0-9]*'`))
		capture(ts, false, []string{"FIELD", `:(\d+)`})
		got, err := strconv.ParseInt(ts.Getenv("FIELD"), 10, 64)
		ts.Check(err)
		if low <= got && got <= high {
			return
		}
		if time.Now().After(deadline) {
			ts.Fatalf("%s is %d, want %d to %d", args[0], got, low, high)
		}
	}
}

// repeat FROM TIMES TO makes a large file out of copies of a small one, both in the
// root. The member's daemon must not be running.
func repeat(ts *testscript.TestScript, _ bool, args []string) {
	ctx, dir := context.Background(), ts.Getenv("IVY_HOME")
	times, err := strconv.Atoi(args[1])
	ts.Check(err)
	cfg, err := config.Open(dir, home.Settings())
	ts.Check(err)
	n, err := home.Open(dir, cfg, slog.New(slog.DiscardHandler))
	ts.Check(err)
	defer func() { ts.Check(n.Close()) }()
	v, err := n.View(ctx, "")
	ts.Check(err)
	_, err = v.Write(ctx, home.WriteOptions{}, func(tx *tree.Txn) error {
		root, err := tx.Root()
		ts.Check(err)
		e, err := tx.Child(root, args[0])
		ts.Check(err)
		part, err := tx.Content(ctx, e)
		ts.Check(err)
		w := v.Tree.Vault().NewWriter(ctx)
		for range times {
			ts.Check(w.Copy(part, 0, part.Size))
		}
		whole, err := w.Close()
		ts.Check(err)
		_, err = tx.Create(tree.New{Dir: root, Name: args[2]}, whole)
		return err
	})
	ts.Check(err)
}
