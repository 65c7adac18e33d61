package placement

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/objects"
)

// send cuts blocks into groups of equal terms, in order, and places them. It stops
// at the first batch that fails.
func (v *view) send(ctx context.Context, w *uploads, ids []objects.ID) (placed []*storagenode.Manifest, err error) {
	s := v.s
	type pile struct {
		entries []storagenode.Entry
		size    int64
	}
	piles := map[storagenode.Terms]*pile{}
	var ready []*storagenode.Manifest
	flush := func() {
		for i, p := range s.Storage.Place(ctx, ready, true) {
			err = cmp.Or(err, p.Refusal)
			if p.Refusal == nil {
				placed = append(placed, ready[i])
			}
		}
		ready = nil
	}
	seal := func(t storagenode.Terms) {
		ready = append(ready, storagenode.Sign(s.Identity, v.ID(), t, piles[t].entries))
		delete(piles, t)
	}
	for _, id := range ids {
		b, lost := s.Store.Get(id)
		if lost != nil && w.structure[id] {
			return placed, lost
		}
		if lost != nil || s.Keeper.Withheld(id) {
			continue
		}
		t, size := w.terms[id], int64(len(b.Bytes()))
		if p := piles[t]; p != nil && (len(p.entries) == storagenode.MaxGroupBlocks || p.size+size > storagenode.MaxGroupBytes) {
			seal(t)
			if len(ready) == 4 {
				flush()
				if err != nil {
					return placed, err
				}
			}
		}
		if piles[t] == nil {
			piles[t] = &pile{}
		}
		piles[t].entries = append(piles[t].entries, storagenode.Entry{ID: id, Size: uint32(size), Structure: w.structure[id]})
		piles[t].size += size
	}
	for _, t := range slices.Collect(maps.Keys(piles)) {
		seal(t)
	}
	flush()
	return placed, err
}

// sendSmallFirst keeps a file that is too large for the nodes from holding up the
// others. It fails only if the logs cannot be placed.
func (v *view) sendSmallFirst(ctx context.Context, w *uploads) error {
	for limit := int64(0); limit < objects.MaxFileSize>>4; limit = max(limit<<4, 4<<10) {
		ids := slices.DeleteFunc(v.uncovered(w, false), func(id objects.ID) bool { return !w.structure[id] && (limit == 0 || w.bulk[id] > limit) })
		if _, err := v.send(ctx, w, ids); err != nil && limit == 0 {
			return err
		} else if err != nil {
			break
		}
	}
	return nil
}
