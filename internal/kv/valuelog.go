package kv

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/dgraph-io/badger/v4"
)

// Badger puts a value of largeValue bytes or more in its value log, and by itself never
// takes one out again.
const largeValue = 256 << 10

// reclaimAfter is how far the value log may grow between two cleanings.
const reclaimAfter = 16 << 20

// nudgeKey is written only to be dropped.
const nudgeKey = "\xffnudge"

// reclaimIfDue frees the large values that were replaced or removed, once enough have been
// written. Only the one flusher calls it.
func (d *diskStore) reclaimIfDue() error {
	if d.logged < reclaimAfter {
		return nil
	}
	d.logged = 0
	// Badger learns which values are garbage only when it compacts their keys, and the keys
	// are too small to ever call for that. Dropping a prefix has it compact now.
	var nudge Changes
	nudge.Set(nudgeKey, []byte{1})
	if err := d.writeAt(d.gen, &nudge); err != nil {
		return err
	}
	if err := d.db.DropPrefix([]byte(nudgeKey)); err != nil {
		return err
	}
	for {
		err := d.db.RunValueLogGC(0.5)
		if errors.Is(err, badger.ErrNoRewrite) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

// valueLogSize returns the bytes in the value log of an index that is closed.
func valueLogSize(dir string) (size int64) {
	entries, _ := os.ReadDir(dir) // badger reports a directory that cannot be read
	for _, e := range entries {
		if info, err := e.Info(); err == nil && filepath.Ext(e.Name()) == ".vlog" {
			size += info.Size()
		}
	}
	return size
}
