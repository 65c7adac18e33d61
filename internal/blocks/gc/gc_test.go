package gc

import (
	"testing"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testview"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func collect(t *testing.T, c *Collector) error {
	_, err := c.Collect(t.Context(), Options{
		Open:  func(*refs.Lineage) *View { return nil },
		Holds: func(objects.ID) bool { return false },
	})
	return err
}

func TestALostRecordStopsACollection(t *testing.T) {
	a := testview.New(1)[0]
	store := a.Vault().Store()
	must.Do(store.Drop([]objects.ID{a.Do("put f 1").Record}))
	if err := collect(t, New(must.Get(refs.OpenRegistry(store)), residency.New(store))); !objects.IsLost(err) {
		t.Fatal(err)
	}
}
