package home_test

import (
	"testing"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

func TestAGuestOfADerivedViewOpensNothingNewOfItsSource(t *testing.T) {
	for name, deriver := range map[string]int{"the owner derives": 0, "a writer derives": 1} {
		t.Run(name, func(t *testing.T) {
			members := testhome.Share(t, 2)
			guest := refs.NewIdentity()
			add := []refs.Member{{Key: guest.Key(), Role: refs.Reader}}
			derived, _, err := members[deriver].Derive(t.Context(), home.Derivation{Name: "pub", Add: add})
			must.Succeed(t, err)
			testhome.Meet(members...)
			keys := must.Get(derived.Lineage.Unlock(guest, nil))
			for _, m := range members {
				written := must.Get(m.Write(t.Context(), home.WriteOptions{}, func(tx *tree.Txn) error {
					return tx.Set(record.Tags, m.Home.Name(), []byte("secret"))
				}))
				block := must.Get(m.Home.Internals().Store.Get(written.Tip.Record))
				if _, err := keys.Open(block); err == nil {
					t.Errorf("the guest opens a record of %s", m.Home.Name())
				}
			}
		})
	}
}
