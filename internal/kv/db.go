package kv

import (
	"errors"
	"iter"
	"sync"
	"time"
)

const (
	flushDelay = 2 * time.Second
	// flushBytes bounds the buffer, and with it the work to redo after a crash.
	flushBytes = 16 << 20
)

// Options connect a [DB] to the data that it indexes.
type Options struct {
	// Barrier makes durable all that the buffered writes refer to.
	Barrier func() error
	// Room reports whether the disk has this many bytes to spare.
	Room func(need int64) bool
}

// DB is safe for concurrent use. Its users keep to key prefixes of their own.
type DB struct {
	opts  Options
	disk  *diskStore // nil for a DB in memory
	spill *Spill     // likewise

	flushing sync.Mutex // held for a whole flush; taken before mu

	mu       sync.Mutex // guards the fields below
	buffer   *Changes
	buffered int
	under    Reader      // the last generation, and any buffer on its way there
	timer    *time.Timer // set while a flush is due
	closed   bool
}

// Memory returns a DB that keeps nothing.
func Memory() *DB { return &DB{buffer: &Changes{}, under: &Changes{}} }

// Open opens or creates the index in dir. One that cannot be opened starts
// again empty.
func Open(dir string, opts Options) (*DB, error) {
	d, err := openDisk(dir)
	if err != nil {
		return nil, err
	}
	return &DB{opts: opts, disk: d, spill: newSpill(dir, opts.Room), buffer: &Changes{}, under: d.current()}, nil
}

// Apply makes writes visible together. An empty value removes its key.
func (db *DB) Apply(writes ...Pair) {
	db.mu.Lock()
	defer db.mu.Unlock()
	before := db.buffered
	for _, p := range writes {
		db.buffer.Set(p.Key, p.Value)
		db.buffered += len(p.Key) + len(p.Value) + 64
	}
	switch {
	case db.disk == nil || db.closed:
	case db.timer == nil:
		// A failed flush keeps its writes, and Close reports the error.
		db.timer = time.AfterFunc(flushDelay, func() { _ = db.Flush() })
	case before < flushBytes && db.buffered >= flushBytes:
		db.timer.Reset(0)
	}
}

// Get returns the newest value of key, or nil.
func (db *DB) Get(key string) ([]byte, error) {
	db.mu.Lock()
	v, _ := db.buffer.Get(key)
	under := db.under
	db.mu.Unlock()
	switch {
	case len(v) > 0:
		return v, nil
	case v != nil:
		return nil, nil
	}
	return under.Get(key)
}

// Scan implements [Reader] on a snapshot.
func (db *DB) Scan(lo, hi string) iter.Seq2[Pair, error] { return db.Snapshot().Scan(lo, hi) }

// Snapshot returns a view that later writes do not change. It needs no release.
func (db *DB) Snapshot() Reader {
	db.mu.Lock()
	defer db.mu.Unlock()
	return Stack(db.buffer.Clone(), db.under)
}

// Drop removes every key with this prefix, to which nobody may be writing.
// Keys that never left the buffer cost badger nothing.
func (db *DB) Drop(prefix string) error {
	db.mu.Lock()
	for p := range Prefix(db.buffer.Clone(), prefix) {
		db.buffer.m.Delete(p.Key)
		db.buffer.bytes -= p.Size()
	}
	under := db.under
	db.mu.Unlock()
	var gone []Pair
	for p, err := range Prefix(under, prefix) {
		if err != nil {
			return err
		}
		gone = append(gone, Pair{Key: p.Key})
	}
	db.Apply(gone...)
	return nil
}

// Flush writes the buffer to badger as one generation.
func (db *DB) Flush() error {
	db.flushing.Lock()
	defer db.flushing.Unlock()
	db.mu.Lock()
	batch, size, under := db.buffer, db.buffered, db.under
	if db.timer != nil {
		db.timer.Stop()
		db.timer = nil
	}
	if db.disk == nil || batch.Len() == 0 {
		db.mu.Unlock()
		return nil
	}
	db.buffer, db.buffered, db.under = &Changes{}, 0, Stack(batch.Clone(), under)
	db.mu.Unlock()

	err := db.write(batch, size)

	db.mu.Lock()
	defer db.mu.Unlock()
	if err == nil {
		db.under = db.disk.current()
		return nil
	}
	for k, v := range db.buffer.All() {
		batch.Set(k, v)
	}
	db.buffer, db.buffered, db.under = batch, db.buffered+size, under
	return err
}

// ErrNoRoom reports a flush put off because the disk is full.
var ErrNoRoom = errors.New("no room on the disk for the index")

func (db *DB) write(batch *Changes, size int) error {
	if err := db.opts.Barrier(); err != nil {
		return err
	}
	if !db.opts.Room(WorkingSpace + 2*int64(size)) {
		return ErrNoRoom
	}
	return db.disk.write(batch)
}

// Doubted reports whether the index has been found wrong since it was opened.
func (db *DB) Doubted() bool { return db.disk != nil && db.disk.doubted.Load() }

// Close flushes and releases the index.
func (db *DB) Close() error {
	db.mu.Lock()
	db.closed = true
	db.mu.Unlock()
	if db.disk == nil {
		return nil
	}
	err := db.Flush()
	if errors.Is(err, ErrNoRoom) {
		err = nil // the next Open catches up from the segments
	}
	return errors.Join(err, db.disk.close())
}

// Relieve flushes if the buffer is over its bound. One who applies writes
// faster than badger takes them calls it, to keep memory in check.
func (db *DB) Relieve() error {
	db.mu.Lock()
	full := db.buffered >= flushBytes
	db.mu.Unlock()
	if !full {
		return nil
	}
	return db.Flush()
}
