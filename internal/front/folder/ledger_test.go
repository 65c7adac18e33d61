package folder

import (
	"testing"

	"example.org/ivy/internal/kv"
)

func TestNoRowStopsTheIndex(t *testing.T) {
	db, err := kv.Open(t.TempDir(), kv.Options{Barrier: func() error { return nil }, Room: func(int64) bool { return true }})
	if err != nil {
		t.Fatal(err)
	}
	l := ledger{db: db, prefix: keyLedger}
	db.Apply(l.set(0, "fits", row{Seen: make([]byte, kv.MaxValue-1024)}), l.set(0, "huge", row{Seen: make([]byte, 2*kv.MaxValue)}))
	if err := db.Flush(); err != nil {
		t.Error(err)
	}
	if r, err := l.get(0, "fits"); err != nil || len(r.Seen) == 0 {
		t.Errorf("the row that fits is lost: %v", err)
	}
	if err := db.Close(); err != nil {
		t.Error(err)
	}
}
