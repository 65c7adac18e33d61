package kv

import (
	"fmt"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func TestTheFilterOfKnownKeysHidesNone(t *testing.T) {
	db, want := open(t, t.TempDir(), nil), map[string]string{"first": "1", "removed": "2"}
	db.Apply(Pair{"first", []byte("1")}, Pair{"removed", []byte("2")})
	must.Succeed(t, db.Flush())
	old, then := db.Snapshot(), map[string]string{"first": "1", "removed": "2"}
	db.Apply(Pair{Key: "removed"})
	delete(want, "removed")
	must.Succeed(t, db.Flush())
	filters := map[*filter]bool{}
	for round := range 8 {
		for i := range leastMisses / 2 {
			key := fmt.Sprint(round, "/", i)
			if must.Get(db.Get(key)) != nil {
				t.Fatalf("%s is there before it is written", key)
			}
			want[key] = key
			db.Apply(Pair{key, []byte(key)})
		}
		must.Succeed(t, db.Flush())
		filters[db.disk.known.filter.Load()] = true
		expect(t, db, want)
		expect(t, old, then)
	}
	if len(filters) < 3 {
		t.Fatal("the keys were not listed, and listed again when the filter was full")
	}
	if misses := db.disk.known.misses.Load(); misses > 2*leastMisses {
		t.Fatalf("badger was asked for %d absent keys", misses)
	}
	db.disk.known.forget()
	expect(t, db, want)
}
