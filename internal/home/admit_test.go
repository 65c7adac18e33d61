package home_test

import (
	"testing"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

func TestAChangeGetsBackWhatADropTookAfterItWasStored(t *testing.T) {
	a := testhome.Share(t, 2)[0]
	// put stores the same bytes each time, and calls meanwhile before it makes the record.
	put := func(name string, meanwhile func()) objects.Content {
		change := a.NewChange(home.WriteOptions{})
		defer change.Close()
		w := change.Vault(t.Context()).NewWriter(t.Context())
		must.Get(w.Write([]byte("the bytes of both files")))
		content := must.Get(w.Close())
		meanwhile()
		must.Get(change.Commit(t.Context(), func(tx *tree.Txn) error {
			tx.Guard.Stored(content)
			_, err := tx.Create(tree.New{Dir: must.Get(tx.Root()), Name: name}, content)
			return err
		}))
		return content
	}
	content := put("first", func() {})
	put("second", func() {
		s := must.Get(a.Read(t.Context()))
		must.Get(a.Drop(t.Context(), s, must.Get(s.Lookup("/first")), 0))
		must.Equal(t, a.Has(content.Block), false)
	})
	must.Equal(t, a.Has(content.Block), true)
}
