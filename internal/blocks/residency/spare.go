package residency

import "example.org/ivy/objects"

// maxLevel is deeper than any file's lists go. It bounds a walk of lists that a
// member has made up.
const maxLevel = 64

// spare keeps freeings from taking any block at or under r, and reports whether all of
// those are ordinary. It walks a list once for each freeing, however often it is promised.
func (k *Keeper) spare(r root, freeings []*Freeing) (whole bool) {
	whole, walked := k.notePromised(r.id, freeings)
	if walked {
		return whole
	}
	// Has comes first: either a sweep learns of the use, or the block is found gone.
	if !k.store.Has(r.id) {
		return false
	}
	whole = k.store.Priority(r.id) == objects.Ordinary
	if r.level == 0 {
		return whole
	}
	whole = k.sparePieces(r, freeings) && whole
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, f := range freeings {
		f.walked[r.id] = whole
	}
	return whole
}

// notePromised reports whether all freeings know what lies under a block already, and if
// so whether all of that was ordinary.
func (k *Keeper) notePromised(id objects.ID, freeings []*Freeing) (whole, walked bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	whole = true
	walked = true
	for _, f := range freeings {
		f.promised[id] = true
		wasWhole, wasWalked := f.walked[id]
		whole = whole && wasWhole
		walked = walked && wasWalked
	}
	return whole, walked
}

func (k *Keeper) sparePieces(r root, freeings []*Freeing) (whole bool) {
	list, err := k.store.Get(r.id)
	if err != nil {
		return false
	}
	pieces := list.Links()
	level := min(r.level, maxLevel) - 1
	if level > 0 && k.areChunks(pieces) {
		level = 0
	}
	whole = true
	for _, piece := range pieces {
		whole = k.spare(root{piece.ID, level}, freeings) && whole
	}
	return whole
}

// areChunks reads one piece of a list, since all of them have the same level.
func (k *Keeper) areChunks(pieces []objects.Link) bool {
	for _, piece := range pieces {
		if b, err := k.store.Get(piece.ID); err == nil {
			return b.Kind() == objects.KindChunk
		}
	}
	return true
}
