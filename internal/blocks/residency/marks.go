package residency

import (
	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
)

// keyMark and a block's ID hold its mark, in the index. If the index is built again
// the marks are gone, which errs on the safe side: a check then misses those blocks,
// and can fetch them.
const keyMark = "X"

// Mark says why a block is not held as the rest of its view is.
type Mark byte

// The marks.
const (
	None        Mark = iota
	Dropped          // the user gave it up
	Transparent      // a policy gave it up
	Pinning          // it is being fetched to stay
)

func markKey(id objects.ID) string { return keyMark + string(id[:]) }

// MarkOf returns the mark of a block.
func (k *Keeper) MarkOf(id objects.ID) Mark { return markOf(k.store, id) }

func markOf(store *objects.Store, id objects.ID) Mark {
	value, _ := store.Index().Get(markKey(id)) // an unreadable mark is a lost one
	if len(value) != 1 {
		return None
	}
	return Mark(value[0])
}

// GivenUp reports whether the home does without a block on purpose, so that nothing
// fetches it back unasked or reports it lost.
func (k *Keeper) GivenUp(id objects.ID) bool { return k.Withheld(id) || isGivenUp(k.MarkOf(id)) }

// GivenUp is [Keeper.GivenUp] for a caller that has only the store.
func GivenUp(store *objects.Store, id objects.ID) bool {
	if isGivenUp(markOf(store, id)) {
		return true
	}
	withheld, _ := store.Refs(refWithheld + string(id[:])) // a ref that cannot be read is for a check to report
	return len(withheld) > 0
}

func isGivenUp(mark Mark) bool { return mark == Dropped || mark == Transparent }

// SetMark gives blocks a mark. It is durable once the index is flushed.
func (k *Keeper) SetMark(mark Mark, ids ...objects.ID) {
	pairs := make([]kv.Pair, len(ids))
	for i, id := range ids {
		pairs[i].Key = markKey(id)
		if mark != None {
			pairs[i].Value = []byte{byte(mark)}
		}
	}
	k.store.Index().Apply(pairs...)
}
