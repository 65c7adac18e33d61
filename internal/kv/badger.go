package kv

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
)

// WorkingSpace is the free space that badger needs to open, flush or compact.
const WorkingSpace = 12 << 20

// MaxValue bounds a value of a [DB]. A larger one would make every flush fail.
const MaxValue = 4 << 20

const (
	generationKey = "\xffgeneration" // written last, it makes its generation count
	doubtFile     = "DOUBT"
)

// diskStore is badger in managed mode: a generation is a badger timestamp.
type diskStore struct {
	dir       string
	doubted   atomic.Bool
	known     knownKeys
	residence residence

	open sync.RWMutex // keeps db mapped while it is read
	db   *badger.DB   // nil once closed

	// Only the one flusher uses these.
	gen     uint64
	readers []weak.Pointer[generation]
	logged  int64 // bytes that have gone into the value log since it was last cleaned
}

func openDisk(dir string) (*diskStore, error) {
	if verify(dir) == nil {
		// After a kill, the first try can trip over an empty file that it then mends.
		for range 3 {
			if d, err := tryOpen(dir); err == nil {
				return d, nil
			}
		}
	}
	// With the manifest gone first, a crash leaves nothing that passes for whole.
	_ = os.Remove(filepath.Join(dir, badger.ManifestFilename))
	if err := os.RemoveAll(dir); err != nil {
		return nil, err
	}
	return tryOpen(dir)
}

func badgerOptions(dir string) badger.Options {
	opts := badger.DefaultOptions(dir).
		WithLogger(nil).WithMetricsEnabled(false).WithDetectConflicts(false).
		WithBypassLockGuard(true). // the store holds the lock
		WithSyncWrites(true).
		WithCompression(options.None).WithBlockCacheSize(0).
		WithMemTableSize(4 << 20).WithNumMemtables(2).WithNumCompactors(2).
		WithValueThreshold(largeValue).WithValueLogFileSize(MaxValue + 1<<20)
	// A compaction builds several tables at once, each in twice its size of memory.
	opts.BaseTableSize, opts.TableSizeMultiplier = 1<<20, 1
	return opts
}

func tryOpen(dir string) (d *diskStore, err error) {
	defer func() {
		if r := recover(); r != nil { // badger panics on some damaged tables
			err = fmt.Errorf("open index: %v", r)
		}
	}()
	logged := valueLogSize(dir)
	db, err := badger.OpenManaged(badgerOptions(dir))
	if err != nil {
		return nil, fmt.Errorf("open index: %w", err)
	}
	d = &diskStore{dir: dir, db: db, logged: logged}
	if err := d.recover(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return d, nil
}

// recover finds the last whole generation and undoes any written in part.
func (d *diskStore) recover() error {
	v, err := (&generation{d, math.MaxUint64}).Get(generationKey)
	if err != nil {
		return err
	}
	if len(v) == 8 {
		d.gen = binary.BigEndian.Uint64(v)
	}
	if d.db.MaxVersion() <= d.gen {
		return nil
	}
	return d.write(&Changes{})
}

// undo adds to batch the old value of each key of an unfinished generation.
func (d *diskStore) undo(batch *Changes) error {
	txn := d.db.NewTransactionAt(math.MaxUint64, false)
	defer txn.Discard()
	it := txn.NewIterator(badger.IteratorOptions{AllVersions: true, SinceTs: d.gen})
	defer it.Close()
	for it.Rewind(); it.Valid(); it.Next() {
		key := string(it.Item().Key())
		if newer, _ := batch.Get(key); newer != nil {
			continue
		}
		old, err := (&generation{d, d.gen}).get(key)
		if err != nil {
			return err
		}
		batch.Set(key, old)
	}
	return nil
}

func (d *diskStore) write(batch *Changes) error {
	d.open.RLock()
	defer d.open.RUnlock()
	if d.db == nil {
		return os.ErrClosed
	}
	gen := max(d.gen, d.db.MaxVersion()) + 1
	if gen > d.gen+1 {
		if err := d.undo(batch); err != nil {
			return err
		}
	}
	d.awaitCompaction()
	if err := d.listKeysIfDue(batch.Len()); err != nil {
		return err
	}
	if err := d.writeAt(gen, batch); err != nil {
		return err
	}
	var last Changes
	last.Set(generationKey, binary.BigEndian.AppendUint64(nil, gen))
	if err := d.writeAt(gen, &last); err != nil {
		return err
	}
	d.db.SetDiscardTs(d.oldestRead())
	d.gen = gen
	_ = d.reclaimIfDue() // the batch is written, and the next cleaning makes up for this one
	return nil
}

func (d *diskStore) writeAt(gen uint64, batch *Changes) (err error) {
	d.used()
	d.known.add(batch)
	w := d.db.NewWriteBatchAt(gen)
	defer w.Cancel()
	for k, v := range batch.All() {
		if key := []byte(k); len(v) == 0 {
			err = w.Delete(key)
		} else {
			err = w.Set(key, addChecksum(key, v))
		}
		if len(v) >= largeValue {
			d.logged += int64(len(v))
		}
		if err != nil {
			return err
		}
	}
	return w.Flush()
}

// current returns a reader of the last generation. Badger keeps what it needs
// for as long as the reader is reachable.
func (d *diskStore) current() *generation {
	g := &generation{d, d.gen}
	d.readers = append(d.readers, weak.Make(g))
	return g
}

func (d *diskStore) oldestRead() uint64 {
	oldest := d.gen
	d.readers = slices.DeleteFunc(d.readers, func(w weak.Pointer[generation]) bool {
		g := w.Value()
		if g != nil {
			oldest = min(oldest, g.at)
		}
		return g == nil
	})
	return oldest
}

func (d *diskStore) doubt() {
	d.doubted.Store(true)
	_ = os.WriteFile(filepath.Join(d.dir, doubtFile), nil, 0o600) // else it is found again
}

func (d *diskStore) close() error {
	d.open.Lock()
	defer d.open.Unlock()
	db := d.db
	d.db = nil
	if d.known.expiry != nil {
		d.known.expiry.Stop()
	}
	if db == nil {
		return nil
	}
	// Badger tries for ever to write its last table, also into a directory that was deleted.
	closed := make(chan error, 1)
	go func() { closed <- db.Close() }()
	for {
		select {
		case err := <-closed:
			return err
		case <-time.After(100 * time.Millisecond):
		}
		if _, err := os.Stat(d.dir); errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("close index: %w", err)
		}
	}
}
