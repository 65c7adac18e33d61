package residency

import (
	"maps"
	"slices"
	"sync"

	"example.org/ivy/objects"
)

// refWanted, a lineage and a block's ID put that block on the view's wantlist. It is a
// ref, so that it reaches the disk before the head that needs the block.
const refWanted = "owed/"

// Wantlist is the content of one view that a full member lacks because its sender did.
// It is safe for concurrent use.
type Wantlist struct {
	keeper *Keeper
	prefix string

	mu      sync.Mutex
	ids     map[objects.ID]bool // nil until it has been read from the store
	version uint64
}

// Wantlist returns the wantlist of a view.
func (k *Keeper) Wantlist(lineage objects.ID) *Wantlist {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.wantlists[lineage] == nil {
		k.wantlists[lineage] = &Wantlist{keeper: k, prefix: refWanted + string(lineage[:]), version: 1}
	}
	return k.wantlists[lineage]
}

// load needs w.mu, as does set.
func (w *Wantlist) load() error {
	if w.ids != nil {
		return nil
	}
	ids, err := loadIDs(w.keeper.store, w.prefix)
	if err == nil {
		w.ids = ids
	}
	return err
}

func (w *Wantlist) set(ids []objects.ID, wanted bool) error {
	changes := make([]objects.Ref, len(ids))
	for i, id := range ids {
		changes[i].Name = w.prefix + string(id[:])
		if wanted {
			changes[i].Value = []byte{1}
		}
	}
	if err := setRefs(w.keeper.store, changes); err != nil {
		w.ids = nil // some were written, so only the store knows
		return err
	}
	for _, id := range ids {
		if wanted {
			w.ids[id] = true
		} else {
			delete(w.ids, id)
		}
	}
	return nil
}

// Add puts blocks on the list.
func (w *Wantlist) Add(ids []objects.ID) error {
	if len(ids) == 0 {
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.load(); err != nil {
		return err
	}
	added := slices.DeleteFunc(slices.Clone(ids), func(id objects.ID) bool { return w.ids[id] })
	if len(added) > 0 {
		w.version++
	}
	return w.set(added, true)
}

// Remove takes the blocks that match off the list.
func (w *Wantlist) Remove(match func(objects.ID) bool) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.load(); err != nil {
		return err
	}
	var removed []objects.ID
	for id := range w.ids {
		if match(id) {
			removed = append(removed, id)
		}
	}
	return w.set(removed, false)
}

// Missing takes off the list what has arrived or was given up, and returns the rest,
// sorted.
func (w *Wantlist) Missing() ([]objects.ID, error) {
	err := w.Remove(func(id objects.ID) bool { return !w.keeper.Lacks(id) || w.keeper.GivenUp(id) })
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.SortedFunc(maps.Keys(w.ids), objects.ID.Compare), err
}

// Has reports whether a block is on the list.
func (w *Wantlist) Has(id objects.ID) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.load() == nil && w.ids[id]
}

// Empty reports whether nothing is on the list. One that cannot be read counts as empty.
func (w *Wantlist) Empty() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.load() != nil || len(w.ids) == 0
}

// Version starts at 1, and grows whenever a block is added.
func (w *Wantlist) Version() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.version
}
