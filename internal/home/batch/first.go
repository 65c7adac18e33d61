package batch

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// TryFirst tries the first change of the empty home in dir on a view in memory, so that
// a change which fails or does nothing creates no identity. If final is false, the
// caller has to create the home and call [Apply].
func TryFirst(ctx context.Context, dir string, req Request) (result Result, final bool, err error) {
	if !req.DryRun && slices.ContainsFunc(req.Steps, readsInput) {
		return result, false, nil // the input cannot be read twice
	}
	id := refs.NewIdentity()
	t, err := emptyTree(id)
	if err != nil {
		return result, true, err
	}
	base, err := t.State(ctx)
	if err != nil {
		return result, true, err
	}
	r := &run{Request: req, ctx: ctx, base: base, files: &transfer.Session{Vault: t.Vault(), Self: id.Key(), Home: dir}}
	changed := false
	result, err = r.perform(func() (none home.Written, err error) {
		tx, err := t.Begin(ctx)
		if err != nil {
			return none, err
		}
		defer tx.Abort()
		err = r.apply(tx)
		changed = tx.Changed()
		return none, err
	})
	return result, err != nil || req.DryRun || !changed, err
}

func readsInput(s Step) bool {
	if line, ok := s.(Line); ok {
		return readsInput(line.Step)
	}
	_, ok := s.(*Put)
	return ok
}

func emptyTree(id *refs.Identity) (*tree.Tree, error) {
	store := objects.NewMemoryStore()
	registry, err := refs.OpenRegistry(store)
	if err != nil {
		return nil, err
	}
	lineage, err := registry.Create(id, home.DefaultView, []refs.Member{{Key: id.Key(), Name: "self", Role: refs.Writer}})
	if err != nil {
		return nil, err
	}
	return tree.Open(tree.Options{Identity: id, Store: store, Lineage: lineage, Now: time.Now, Rand: rand.Reader})
}
