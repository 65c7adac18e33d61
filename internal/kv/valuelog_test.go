package kv

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func TestReplacedLargeValuesGiveTheirSpaceBack(t *testing.T) {
	dir := t.TempDir()
	opts := Options{Barrier: func() error { return nil }, Room: func(int64) bool { return true }}
	value := func(round int) []byte { return bytes.Repeat([]byte{byte(round)}, 1<<20) }
	const rounds, roundsPerRun = 160, 10
	for run := range rounds / roundsPerRun { // a daemon that is often restarted is bounded too
		db := must.Get(Open(dir, opts))
		for i := range roundsPerRun {
			round := run*roundsPerRun + i
			db.Apply(Pair{Key: "replaced", Value: value(round)}, Pair{Key: fmt.Sprint("small", round), Value: []byte{1}})
			if round == 0 {
				db.Apply(Pair{Key: "kept", Value: value(255)})
			}
			must.Succeed(t, db.Flush())
			runtime.GC() // badger keeps what a reader that is still reachable could ask for
		}
		must.Succeed(t, db.Close())
	}
	var size int64
	for _, name := range must.Get(filepath.Glob(filepath.Join(dir, "*.vlog"))) {
		size += must.Get(os.Stat(name)).Size()
	}
	if size > 3*reclaimAfter {
		t.Errorf("the value log has %d MiB, for 2 MiB of values", size>>20)
	}
	db := must.Get(Open(dir, opts))
	defer db.Close()
	must.Equal(t, bytes.Equal(must.Get(db.Get("kept")), value(255)), true)
	must.Equal(t, bytes.Equal(must.Get(db.Get("replaced")), value(rounds-1)), true)
	must.Equal(t, len(must.Get(db.Get("small0"))), 1)
}
