package home_test

import (
	"bytes"
	"crypto/rand"
	"slices"
	"testing"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/internal/view/policy"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// Each bundle here lacks one block that the verifying home has, and that no rule lets go.
func TestVerifyFindsWhatABundleLacks(t *testing.T) {
	ctx := t.Context()
	homes := testhome.Share(t, 2)
	a, b := homes[0], homes[1]
	update := func(m *testhome.Member, change func(*tree.Txn) error) { must.Get(m.Tree.Update(ctx, "", change)) }
	create := func(m *testhome.Member, name string) objects.Content {
		data := make([]byte, 2<<20)
		must.Get(rand.Read(data))
		w := m.Tree.Vault().NewWriter(ctx)
		must.Get(w.Write(data))
		content := must.Get(w.Close())
		update(m, func(tx *tree.Txn) error {
			_, err := tx.Create(tree.New{Dir: must.Get(tx.MkdirAll("/")), Name: name}, content)
			return err
		})
		return content
	}
	a.Leave()
	b.Leave()
	create(a, "both")
	side := create(b, "both")
	testhome.Meet(a, b)
	a.Leave()
	update(a, func(tx *tree.Txn) error { return policy.Put(tx, "/", policy.Retention, "last=1") })
	present, tagged := create(a, "present"), create(a, "tagged")
	update(a, func(tx *tree.Txn) error { return history.SetTag(tx, "kept", tx.Tips(), false) })
	update(a, func(tx *tree.Txn) error {
		_, err := tx.Write(must.Get(tx.Lookup("/tagged")), present, tree.Attrs{})
		return err
	})

	parts := a.Home.Internals()
	for path, content := range map[tree.Path]objects.Content{"/both": side, "/present": present, "/tagged": tagged} {
		pieces := must.Get(a.Tree.Vault().List(content))
		for _, id := range []objects.ID{content.Block, pieces[len(pieces)-1].Block} {
			block := must.Get(parts.Store.Get(id))
			var bundle bytes.Buffer
			must.Succeed(t, parts.Store.Drop([]objects.ID{id}))
			must.Succeed(t, parts.Net.WriteBundle(ctx, &bundle, a.Lineage, nil))
			must.Succeed(t, parts.Store.Put(block))
			got := must.Get(a.Home.VerifyBundle(ctx, &bundle, home.Reporter{}))
			hit := func(f fsck.Finding) bool { return f.Kind == fsck.BlockMissing && slices.Contains(f.Paths, path) }
			if !slices.ContainsFunc(got.Findings, hit) || got.Pruned > 0 {
				t.Errorf("without a block of %s, the outcome is %+v", path, got)
			}
		}
	}
}
