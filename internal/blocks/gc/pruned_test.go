package gc

import (
	"context"
	"math/rand/v2"
	"testing"

	"example.org/ivy/internal/testing/testview"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func collect(t *testing.T, c *Collector) error {
	_, err := c.Collect(t.Context(), Options{
		Open:  func(*refs.Lineage) *View { return nil },
		Holds: func(objects.ID) bool { return false },
		Quiet: func(context.Context) error { return nil },
	})
	return err
}

func TestAPartialReplicaAdmitsWhatItLacks(t *testing.T) {
	text := make([]byte, 1<<20)
	testview.Must(rand.NewChaCha8([32]byte{}).Read(text))
	large := testview.New(1)[0].Store(string(text))
	c := testview.Must(New(testview.Must(refs.OpenRegistry(objects.NewMemoryStore()))))
	testview.Check(collect(t, c))
	if err := c.Admit(large, nil); err != nil || large.Level == 0 {
		t.Fatalf("content of level %d: %v", large.Level, err)
	}
}

func TestALostRecordStopsACollection(t *testing.T) {
	a := testview.New(1)[0]
	store := a.Vault().Store()
	testview.Check(store.Drop([]objects.ID{a.Do("put f 1").Record}))
	if err := collect(t, testview.Must(New(testview.Must(refs.OpenRegistry(store))))); !objects.IsLost(err) {
		t.Fatal(err)
	}
}
