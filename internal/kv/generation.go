package kv

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"iter"
	"os"
	"runtime"

	"example.org/ivy/internal/fault"
	"github.com/dgraph-io/badger/v4"
)

// ErrDamaged reports a value that fails its checksum.
var ErrDamaged error = fault.Failure.Errorf("the index is damaged").
	WithHint("run the command again: the index is rebuilt from the stored blocks")

// generation reads badger as of one flush.
type generation struct {
	d  *diskStore
	at uint64
}

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, value)
}

func addChecksum(key, value []byte) []byte {
	out := append(make([]byte, 0, len(value)+4), value...)
	return binary.BigEndian.AppendUint32(out, checksum(key, value))
}

func checkValue(key, stored []byte) (value []byte, ok bool) {
	n := len(stored) - 4
	if n < 1 || binary.BigEndian.Uint32(stored[n:]) != checksum(key, stored[:n]) {
		return nil, false
	}
	return stored[:n:n], true
}

func (g *generation) value(item *badger.Item) ([]byte, error) {
	stored, err := item.ValueCopy(nil)
	v, ok := checkValue(item.Key(), stored)
	if err != nil || !ok {
		g.d.doubt()
		return nil, ErrDamaged
	}
	return v, nil
}

func (g *generation) Get(key string) ([]byte, error) {
	g.d.open.RLock()
	defer g.d.open.RUnlock()
	if g.d.db == nil {
		return nil, os.ErrClosed
	}
	return g.get(key)
}

func (g *generation) get(key string) (_ []byte, err error) {
	if g.at == 0 || g.d.known.lacks(key) {
		return nil, nil
	}
	g.d.used()
	defer runtime.KeepAlive(g)
	defer g.d.guard(&err)
	txn := g.d.db.NewTransactionAt(g.at, false)
	defer txn.Discard()
	item, err := txn.Get([]byte(key))
	if errors.Is(err, badger.ErrKeyNotFound) {
		g.d.known.misses.Add(1)
		return nil, nil
	}
	if errors.Is(err, badger.ErrEmptyKey) {
		return nil, err
	}
	if err != nil {
		g.d.doubt()
		return nil, ErrDamaged
	}
	return g.value(item)
}

// Scan reads in growing pages, so that a slow consumer holds no iterator open.
func (g *generation) Scan(lo, hi string) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		for from, limit := lo, 32; g.at > 0; limit = min(4*limit, 2048) {
			page, err := g.page(from, hi, limit)
			if err != nil {
				yield(Pair{}, err)
				return
			}
			for _, p := range page {
				if !yield(p, nil) {
					return
				}
			}
			if len(page) < limit {
				return
			}
			from = page[limit-1].Key + "\x00"
		}
	}
}

func (g *generation) page(lo, hi string, limit int) (page []Pair, err error) {
	g.d.open.RLock()
	defer g.d.open.RUnlock()
	if g.d.db == nil {
		return nil, os.ErrClosed
	}
	g.d.used()
	defer runtime.KeepAlive(g)
	defer g.d.guard(&err)
	txn := g.d.db.NewTransactionAt(g.at, false)
	defer txn.Discard()
	// With all versions in view we stop at hi; badger would skip on past every
	// removed key beyond it.
	it := txn.NewIterator(badger.IteratorOptions{AllVersions: true})
	defer it.Close()
	last := ""
	for it.Seek([]byte(lo)); it.Valid() && len(page) < limit; it.Next() {
		item := it.Item()
		if string(item.Key()) >= hi {
			break
		}
		if string(item.Key()) == last {
			continue
		}
		last = string(item.Key())
		if item.IsDeletedOrExpired() {
			continue
		}
		v, err := g.value(item)
		if err != nil {
			return nil, err
		}
		page = append(page, Pair{last, v})
	}
	return page, nil
}
