package cli

import (
	"crypto/rand"
	"slices"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// rehearse tries a home's first change on an empty view in memory, so that one which
// fails or changes nothing makes no identity. It reports whether that settles it.
func (a *app) rehearse(c change, steps []step) (done bool, err error) {
	if !c.dryRun && slices.ContainsFunc(steps, func(s step) bool { return s.stores }) {
		return false, nil // the input cannot be read twice
	}
	id, store := refs.NewIdentity(), objects.NewMemoryStore()
	registry, err := refs.OpenRegistry(store)
	if err != nil {
		return true, err
	}
	lineage, err := registry.Create(id, home.DefaultView, []refs.Member{{Key: id.Key(), Name: "self", Role: refs.Writer}})
	if err != nil {
		return true, err
	}
	t, err := tree.Open(tree.Options{Identity: id, Store: store, Lineage: lineage, Now: time.Now, Rand: rand.Reader})
	if err != nil {
		return true, err
	}
	c.files = &transfer.Session{Vault: t.Vault(), Self: id.Key(), Home: a.server.Dir()}
	err = a.perform(&c, steps, t, func(apply func(*tree.Txn) error) (refs.Tip, error) { return t.Update(c.ctx, "", apply) })
	return err != nil || c.tip.Record.IsZero(), err
}
