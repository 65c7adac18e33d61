package kv

import (
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"
)

const (
	// maxResident is how much of the tables may be mapped in before all are let go.
	maxResident = 32 << 20
	residentLag = 100 * time.Millisecond
)

// residence keeps the tables from piling up in the memory of the process. Badger maps them,
// so each page that it has read or written would stay there. Let go, a page is still in the
// system's cache.
type residence struct {
	watching atomic.Bool // a look is due, and owns the fields below
	floor    int64       // how much of mappedBytes is taken to be no table
	last     int64
}

// used is called for each read and write. An idle index costs nothing.
func (d *diskStore) used() {
	if r := &d.residence; !r.watching.Load() && r.watching.CompareAndSwap(false, true) {
		time.AfterFunc(residentLag, d.watchResidence)
	}
}

func (d *diskStore) watchResidence() {
	r, now := &d.residence, mappedBytes()
	moving := now != r.last // as in a compaction, which nobody announces
	if r.floor == 0 || now < r.floor {
		r.floor = now
	}
	if now > r.floor+maxResident {
		d.releaseTables()
		now = mappedBytes()
		r.floor = min(now, r.floor+maxResident/8) // the tables of a compaction go later
	}
	r.last = now
	r.watching.Store(false)
	if moving {
		d.used()
	}
}

// releaseTables lets go of the pages of each table that cannot be unmapped meanwhile. An
// iterator holds the tables that there are when it is made, and a table that has gone never
// returns, so it holds all that are listed both before and after.
func (d *diskStore) releaseTables() {
	d.open.RLock()
	defer d.open.RUnlock()
	if d.db == nil {
		return
	}
	var err error
	defer d.guard(&err) // the next read reports the damage
	before := map[uint64]bool{}
	for _, t := range d.db.Tables() {
		before[t.ID] = true
	}
	txn := d.db.NewTransactionAt(math.MaxUint64, false)
	defer txn.Discard()
	it := txn.NewIterator(badger.IteratorOptions{})
	defer it.Close()
	var held []string
	for _, t := range d.db.Tables() {
		if before[t.ID] {
			held = append(held, table.NewFilename(t.ID, d.dir))
		}
	}
	releasePages(held)
}

// awaitCompaction holds a flush back, for a while, if the first level below the newest tables
// is far over its size. Badger would go on favouring the newest, and each such compaction
// writes all of that level again, into tables that stay resident until it ends.
func (d *diskStore) awaitCompaction() {
	const maxBase, patience, tick = 20 << 20, 3 * time.Second, 20 * time.Millisecond
	swollen := func(l badger.LevelInfo) bool { return l.IsBaseLevel && l.Size > maxBase && l.Score > 1 }
	for waited := time.Duration(0); waited < patience && slices.ContainsFunc(d.db.Levels(), swollen); waited += tick {
		time.Sleep(tick)
	}
}
