package residency

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"

	"example.org/ivy/internal/codec"
	"example.org/ivy/objects"
)

// refLists and a number name lists that may lack pieces because of a sweep. A transfer
// takes any other stored list to mean that its pieces are there.
const refLists = "pruning/"

// Sweep frees the blocks that keep turns down and that are not promised. Lists must
// hold every list among them. It is for one freeing of [Unneeded] blocks at a time.
func (f *Freeing) Sweep(ctx context.Context, keep func(objects.ID) bool, lists []objects.ID, opts objects.SweepOptions) (objects.Swept, error) {
	k := f.keeper
	opts.Grace = max(opts.Grace, f.storingFor)
	stays := func(id objects.ID) bool { return keep(id) || f.Promised(id) }
	if opts.DryRun {
		return f.mark.Sweep(ctx, stays, opts)
	}
	// A crash, or a late reuse, can leave a list without some of its pieces.
	k.mu.Lock()
	suspects := slices.AppendSeq(slices.Clone(lists), maps.Keys(k.incomplete))
	k.mu.Unlock()
	if err := k.storeLists(suspects); err != nil {
		return objects.Swept{}, err
	}
	if err := k.store.Sync(); err != nil {
		return objects.Swept{}, err
	}
	swept, err := f.mark.Sweep(ctx, stays, opts)
	return swept, errors.Join(err, k.findIncomplete())
}

// storeLists replaces the lists that may lack pieces.
func (k *Keeper) storeLists(lists []objects.ID) error {
	old, err := k.store.Refs(refLists)
	if err != nil {
		return err
	}
	var changes []objects.Ref
	written := map[string]bool{}
	for batch := range slices.Chunk(lists, refBatch) {
		name := refLists + strconv.Itoa(len(changes))
		changes = append(changes, objects.Ref{Name: name, Value: codec.Encode(batch)})
		written[name] = true
	}
	for _, ref := range old {
		if !written[ref.Name] {
			changes = append(changes, objects.Ref{Name: ref.Name})
		}
	}
	for _, change := range changes { // together they could be past the size of a frame
		if err := k.store.SetRefs(change); err != nil {
			return err
		}
	}
	return nil
}

// findIncomplete narrows the lists that may lack pieces to those that do.
func (k *Keeper) findIncomplete() error {
	stored, err := k.store.Refs(refLists)
	if err != nil {
		return err
	}
	incomplete, suspects := map[objects.ID]bool{}, 0
	for _, ref := range stored {
		lists, err := codec.Decode[[]objects.ID](ref.Value)
		if err != nil {
			return err
		}
		suspects += len(lists)
		for _, id := range lists {
			if !k.Lacks(id) && !k.whole(id) {
				incomplete[id] = true
			}
		}
	}
	k.mu.Lock()
	k.incomplete = incomplete
	k.mu.Unlock()
	if len(incomplete) == suspects {
		return nil
	}
	return k.storeLists(slices.Collect(maps.Keys(incomplete)))
}

// whole reports whether the store has id and all below it.
func (k *Keeper) whole(id objects.ID) bool {
	seen := map[objects.ID]bool{id: true}
	for pending := []objects.ID{id}; len(pending) > 0; pending = pending[1:] {
		b, err := k.store.Get(pending[0])
		if err != nil {
			return false
		}
		for _, piece := range b.Links() {
			if !seen[piece.ID] {
				seen[piece.ID] = true
				pending = append(pending, piece.ID)
			}
		}
	}
	return true
}
