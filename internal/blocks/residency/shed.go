// Package residency remembers which blocks of content a home has given up on purpose,
// so that nothing fetches them back unasked or reports them lost.
//
// The marks live in the store's index. If that is built again they are gone, which
// errs on the safe side: a check then misses those blocks, and can fetch them.
package residency

import (
	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
)

const keyMark = "X" // + ID

// Mark says why a block is not held as the rest of its replica is.
type Mark byte

// The marks.
const (
	None        Mark = iota
	Dropped          // by the user
	Transparent      // by a policy
	Wanted           // it is being fetched to stay
)

func key(id objects.ID) string { return keyMark + string(id[:]) }

// Of returns the mark of a block.
func Of(store *objects.Store, id objects.ID) Mark {
	if value, _ := store.Index().Get(key(id)); len(value) == 1 { // an unreadable mark is a lost one
		return Mark(value[0])
	}
	return None
}

// Has reports whether the block was given up.
func Has(store *objects.Store, id objects.ID) bool {
	m := Of(store, id)
	return m == Dropped || m == Transparent
}

// Set gives blocks a mark. It is durable once the index is flushed.
func Set(store *objects.Store, m Mark, ids ...objects.ID) {
	pairs := make([]kv.Pair, len(ids))
	for i, id := range ids {
		pairs[i].Key = key(id)
		if m != None {
			pairs[i].Value = []byte{byte(m)}
		}
	}
	store.Index().Apply(pairs...)
}

// Put stores a block that was fetched on demand: in the cache if it is content
// that the home need not keep.
func Put(store *objects.Store, b objects.Block, lazy bool) error {
	if b.Kind() == objects.KindChunk || b.Kind() == objects.KindList {
		if m := Of(store, b.ID()); m != Wanted && (lazy || m != None) {
			return store.PutTransparent(b, objects.Cache)
		}
	}
	return store.Put(b)
}
