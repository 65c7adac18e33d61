// Package residency is the one owner of a home's blocks. It says whether a block is
// kept, cached, wanted or done without, and nothing frees a block behind its back.
//
// Work that relies on blocks takes a [Promise]. Work that frees blocks takes a
// [Freeing]. Whichever of the two starts first, a freeing never takes a block that is
// promised: it sees the promises made before it, and later ones see it.
//
// The package needs no key, so the exchange and storage nodes can use it too.
package residency

import (
	"errors"
	"sync"

	"example.org/ivy/objects"
)

// Keeper owns the blocks of one store. It is safe for concurrent use.
type Keeper struct {
	store    *objects.Store
	withheld withheld

	mu        sync.Mutex // guards the fields below, and those of promises and freeings
	promises  map[*Promise]bool
	freeings  []*Freeing
	leaving   map[objects.ID]int // blocks that the home is about to give up
	wantlists map[objects.ID]*Wantlist
	// incomplete holds the lists that outlived some of their pieces in a sweep. It is
	// replaced, never changed.
	incomplete map[objects.ID]bool
}

// New returns the keeper of a store that was never swept.
func New(store *objects.Store) *Keeper {
	return &Keeper{
		store:     store,
		withheld:  withheld{blocks: map[objects.ID]bool{}, namers: map[objects.ID]bool{}},
		promises:  map[*Promise]bool{},
		leaving:   map[objects.ID]int{},
		wantlists: map[objects.ID]*Wantlist{},
	}
}

// Open returns the keeper of a store, having looked at what the last sweep left.
func Open(store *objects.Store) (*Keeper, error) {
	k := New(store)
	return k, errors.Join(k.findIncomplete(), k.loadWithheld())
}

// Store returns the store that k owns.
func (k *Keeper) Store() *objects.Store { return k.store }

// Put stores a block of a view for good. If a full member gets a list that way, the
// pieces that it lacks go on the view's wantlist.
func (k *Keeper) Put(lineage objects.ID, b objects.Block, lazy bool) error {
	if err := k.wantPieces(lineage, b, lazy); err != nil {
		return err
	}
	defer k.noteStored(b.ID())
	return k.store.Put(b)
}

// PutFetched is [Keeper.Put] for a block that was fetched on demand. Content that the
// home need not keep goes in the cache.
func (k *Keeper) PutFetched(lineage objects.ID, b objects.Block, lazy bool) error {
	if b.Kind() != objects.KindChunk && b.Kind() != objects.KindList {
		return k.store.Put(b)
	}
	mark := k.MarkOf(b.ID())
	if mark == Pinning || mark == None && !lazy {
		return k.Put(lineage, b, lazy)
	}
	if err := k.wantPieces(lineage, b, lazy); err != nil {
		return err
	}
	return k.store.PutTransparent(b, objects.Cache)
}

func (k *Keeper) wantPieces(lineage objects.ID, list objects.Block, lazy bool) error {
	if list.Kind() != objects.KindList {
		return nil
	}
	if k.Withholds() && !k.Withheld(list.ID()) {
		for _, piece := range list.Links() {
			if err := k.Reclaim(piece.ID); err != nil {
				return err
			}
		}
	}
	if lazy || k.store.Has(list.ID()) {
		return nil
	}
	var missing []objects.ID
	for _, piece := range list.Links() {
		if !k.store.Has(piece.ID) && !k.GivenUp(piece.ID) {
			missing = append(missing, piece.ID)
		}
	}
	return k.Wantlist(lineage).Add(missing)
}

// Lacks reports whether the store is without a block. Unlike [objects.Store.Has], it
// does not count as a use of the block.
func (k *Keeper) Lacks(id objects.ID) bool { return k.store.Priority(id) == objects.Absent }
