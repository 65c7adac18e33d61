package kv

import (
	"bytes"
	"fmt"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func TestReleasedTablesLeaveMemoryAndStillRead(t *testing.T) {
	const keys, size = 4096, 4096
	dir := t.TempDir()
	valueOf := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, size) }
	db := open(t, dir, nil)
	for i := range keys {
		db.Apply(Pair{fmt.Sprint("k", i), valueOf(i)})
	}
	must.Succeed(t, db.Close())
	db = open(t, dir, nil)
	for range 2 {
		for i := range keys {
			if !bytes.Equal(must.Get(db.Get(fmt.Sprint("k", i))), valueOf(i)) {
				t.Fatalf("key %d has changed", i)
			}
		}
		before := mappedBytes()
		db.disk.releaseTables()
		if freed := before - mappedBytes(); freed < keys*size/2 {
			t.Fatalf("only %d bytes were let go", freed)
		}
	}
}
