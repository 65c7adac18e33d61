package gc

import (
	"fmt"
	"testing"
	"time"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testview"
	"example.org/ivy/refs"
)

func TestArrivalsThinOutAndNeverMakeARecordOlder(t *testing.T) {
	a := testview.New(1)[0]
	store, l := a.Vault().Store(), a.Lineage()
	c := New(must.Get(refs.OpenRegistry(store)), residency.New(store))
	const hours = 4000
	began := time.Unix(1e9, 0)
	at := func(hour int) time.Time { return began.Add(time.Duration(hour) * time.Hour) }
	for hour := 1; hour <= hours; hour++ { // so record n arrives at hour n
		a.Do(fmt.Sprint("mkdir d", hour))
		c.Note(l, at(hour))
	}
	notes := 0
	for range kv.Prefix(store.Index(), keyArrival) {
		notes++
	}
	if notes > 200 {
		t.Errorf("%d notes for %d hours", notes, hours)
	}
	for age := 0; age < hours*3/4; age += 7 {
		held := int(must.Get(c.heldAt(l, at(hours-age)))[0].Seq)
		if held > hours-age || held < hours-age-age/7-1 {
			t.Fatalf("at hour %d the home is said to have had record %d", hours-age, held)
		}
	}
}
