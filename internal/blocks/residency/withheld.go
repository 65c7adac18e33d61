package residency

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"example.org/ivy/objects"
)

// These refs and a block's ID say that it is withheld, or that it is a part of a record which
// wrote a purged version.
const (
	refWithheld = "withheld/"
	refNamer    = "withheld-by/"
)

// withheld is the blocks that only purged versions need. The home neither fetches nor passes
// them on, whether or not it still has them.
type withheld struct {
	// some spares a home that never purged the lock.
	some atomic.Bool

	mu     sync.RWMutex
	blocks map[objects.ID]bool
	namers map[objects.ID]bool
	// onReclaim, if set, is called under the lock.
	onReclaim func()
}

func loadIDs(store *objects.Store, prefix string) (map[objects.ID]bool, error) {
	stored, err := store.Refs(prefix)
	ids := map[objects.ID]bool{}
	for _, ref := range stored {
		var id objects.ID
		copy(id[:], ref.Name[len(prefix):])
		ids[id] = true
	}
	return ids, err
}

// storeIDs adds ids to a set and its refs, or takes them out.
func storeIDs(store *objects.Store, prefix string, set map[objects.ID]bool, ids []objects.ID, member bool) error {
	var changes []objects.Ref
	for _, id := range ids {
		switch name := prefix + string(id[:]); {
		case member && !set[id]:
			set[id] = true
			changes = append(changes, objects.Ref{Name: name, Value: []byte{1}})
		case !member && set[id]:
			delete(set, id)
			changes = append(changes, objects.Ref{Name: name})
		}
	}
	return setRefs(store, changes)
}

func (k *Keeper) loadWithheld() (err error) {
	w := &k.withheld
	w.blocks, err = loadIDs(k.store, refWithheld)
	if err == nil {
		w.namers, err = loadIDs(k.store, refNamer)
	}
	w.some.Store(len(w.blocks) > 0)
	return err
}

// Withheld reports whether only purged versions need a block.
func (k *Keeper) Withheld(id objects.ID) bool {
	w := &k.withheld
	if !w.some.Load() {
		return false
	}
	w.mu.RLock()
	defer w.mu.RUnlock()
	return w.blocks[id]
}

// AllWithheld returns the withheld blocks, in no order.
func (k *Keeper) AllWithheld() []objects.ID {
	w := &k.withheld
	w.mu.RLock()
	defer w.mu.RUnlock()
	return slices.Collect(maps.Keys(w.blocks))
}

// Withhold adds those of ids that are not promised to the withheld blocks. Namers are the
// blocks of the records that wrote the purged versions.
func (f *Freeing) Withhold(ids, namers []objects.ID) error {
	k := f.keeper
	w := &k.withheld
	// A promise that is made later finds the blocks withheld, and reclaims them.
	w.some.Store(true)
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := storeIDs(k.store, refNamer, w.namers, namers, true); err != nil {
		return err
	}
	return storeIDs(k.store, refWithheld, w.blocks, slices.DeleteFunc(slices.Clone(ids), f.Promised), true)
}

// StopWithholding is for blocks that turn out to be needed.
func (k *Keeper) StopWithholding(ids []objects.ID) error {
	w := &k.withheld
	w.mu.Lock()
	defer w.mu.Unlock()
	return storeIDs(k.store, refWithheld, w.blocks, ids, false)
}

// noteStored is for a block that came unasked, as in a bundle. A withheld one cannot be turned
// down, since a record that needs it may follow, so it has to be weighed again.
func (k *Keeper) noteStored(id objects.ID) {
	if !k.Withheld(id) {
		return
	}
	w := &k.withheld
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.onReclaim != nil {
		w.onReclaim()
	}
}

// OnReclaim has f called whenever blocks are reclaimed, or a withheld one is stored. It must
// not wait, nor use the keeper.
func (k *Keeper) OnReclaim(f func()) {
	k.withheld.mu.Lock()
	defer k.withheld.mu.Unlock()
	k.withheld.onReclaim = f
}

// Reclaim says that a version which is not purged needs a block. If that was withheld, it
// no longer is, nor are its pieces.
func (k *Keeper) Reclaim(id objects.ID) error {
	if !k.Withheld(id) {
		return nil
	}
	ids, seen := []objects.ID{id}, map[objects.ID]bool{id: true}
	for i := 0; i < len(ids); i++ {
		b, _ := k.store.Get(ids[i]) // the pieces of a list that is lacking are reclaimed when it comes
		for _, piece := range b.Links() {
			if !seen[piece.ID] && k.Withheld(piece.ID) {
				seen[piece.ID] = true
				ids = append(ids, piece.ID)
			}
		}
	}
	w := &k.withheld
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.onReclaim != nil {
		w.onReclaim()
	}
	return storeIDs(k.store, refWithheld, w.blocks, ids, false)
}

// Withholds reports whether any block is withheld, or ever was since the keeper was opened.
func (k *Keeper) Withholds() bool { return k.withheld.some.Load() }

// Purged reports whether the content that a record, or one of its blocks of operations, links
// to is a purged version. Any other record that links to it has written those bytes anew.
func (k *Keeper) Purged(namer, top objects.ID) bool {
	if !k.Withheld(top) {
		return false
	}
	k.withheld.mu.RLock()
	defer k.withheld.mu.RUnlock()
	return k.withheld.namers[namer]
}

// Take is for the content that an arriving record links to. It returns the blocks that a full
// member has to fetch. A lazy one fetches none, and keeps what it has.
func (p *Promise) Take(record objects.ID, tops []objects.ID, lazy bool) (missing []objects.ID, err error) {
	for _, top := range tops {
		var more []objects.ID
		switch {
		case p.keeper.Purged(record, top):
		case lazy:
			p.Keep(top, AnyLevel)
			err = p.keeper.Reclaim(top)
		default:
			more, err = p.Adopt(top)
		}
		if err != nil {
			return nil, err
		}
		missing = append(missing, more...)
	}
	return missing, nil
}
