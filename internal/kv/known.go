package kv

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/badger/v4"
)

const (
	// Listing the keys pays once there has been a miss for every keysPerMiss of them.
	keysPerMiss = 8
	leastMisses = 1 << 12
	// forgetAfter is how long after the last flush the filter's memory is given back.
	forgetAfter = 30 * time.Second
)

// knownKeys spares badger the lookups of absent keys, which are most of its work while
// many new blocks are stored. Its filter has every key of every generation.
type knownKeys struct {
	filter atomic.Pointer[filter] // nil unless misses are frequent
	misses atomic.Int64

	// Only the one flusher uses these.
	room   int // for further keys in the filter
	expiry *time.Timer
}

// lacks reports whether key is sure to be absent.
func (k *knownKeys) lacks(key string) bool {
	f := k.filter.Load()
	return f != nil && !f.mayHave(hashOf(key))
}

// add must be told of a batch before badger is.
func (k *knownKeys) add(batch *Changes) {
	f := k.filter.Load()
	if f == nil {
		return
	}
	k.room -= batch.Len()
	for key := range batch.All() {
		f.add(hashOf(key))
	}
}

func (k *knownKeys) forget() {
	k.filter.Store(nil)
	k.misses.Store(0)
}

// listKeysIfDue makes a filter if one would pay, or if the last is full. Only the one
// flusher calls it, before it writes this many keys.
func (d *diskStore) listKeysIfDue(coming int) (err error) {
	k := &d.known
	if k.expiry == nil {
		k.expiry = time.AfterFunc(forgetAfter, k.forget)
	}
	k.expiry.Reset(forgetAfter)
	filtering := k.filter.Load() != nil
	if filtering && k.room >= coming || !filtering && k.misses.Load() < leastMisses {
		return nil
	}
	defer d.guard(&err)
	keys := 0
	for _, table := range d.db.Tables() {
		keys += int(table.KeyCount)
	}
	if !filtering && k.misses.Load() < int64(keys/keysPerMiss) {
		return nil
	}
	k.room = 3 * (keys + coming)
	f := make(filter, k.room/4+1)
	txn := d.db.NewTransactionAt(math.MaxUint64, false)
	defer txn.Discard()
	it := txn.NewIterator(badger.IteratorOptions{AllVersions: true})
	defer it.Close()
	for it.Rewind(); it.Valid(); it.Next() {
		f.add(hashOf(string(it.Item().Key())))
		k.room--
	}
	k.filter.Store(&f)
	return nil
}
