package residency

import (
	"slices"
	"time"

	"example.org/ivy/objects"
)

// Reason says why blocks are freed.
type Reason int

// The reasons.
const (
	// Unneeded blocks are those that no view needs. They may be the last copies.
	Unneeded Reason = iota
	// HeldElsewhere blocks are still needed, and other machines have proved to hold them.
	HeldElsewhere
)

func (r Reason) yieldsTo(p Purpose) bool { return r == Unneeded || p != Reading }

// Freeing is the only way to free blocks. It must begin before its caller works out
// what can go, so that it learns of all that is promised meanwhile.
type Freeing struct {
	keeper *Keeper
	reason Reason
	mark   *objects.Mark // only for Unneeded
	// storingFor is how long before the freeing the oldest Storing promise began.
	storingFor time.Duration

	promised map[objects.ID]bool
	// walked holds the promised lists whose pieces are promised too, and says of each
	// whether all of it was ordinary.
	walked map[objects.ID]bool
	gaveUp map[objects.ID]bool
}

// BeginFreeing starts a freeing, which the caller must end.
func (k *Keeper) BeginFreeing(reason Reason) *Freeing {
	f := &Freeing{
		keeper:   k,
		reason:   reason,
		promised: map[objects.ID]bool{},
		walked:   map[objects.ID]bool{},
		gaveUp:   map[objects.ID]bool{},
	}
	if reason == Unneeded {
		f.mark = k.store.BeginMark()
	}
	for _, r := range f.register() {
		k.spare(r, []*Freeing{f})
	}
	return f
}

// register has later promises tell f of their blocks, and returns the earlier ones.
func (f *Freeing) register() (promised []root) {
	k := f.keeper
	k.mu.Lock()
	defer k.mu.Unlock()
	k.freeings = append(k.freeings, f)
	for p := range k.promises {
		if p.lapsed != nil && p.lapsed() {
			delete(k.promises, p)
			continue
		}
		if f.reason.yieldsTo(p.purpose) {
			promised = append(promised, p.roots...)
		}
		if p.purpose == Storing {
			// The store knows times only roughly, so a second is added.
			f.storingFor = max(f.storingFor, time.Since(p.began)+time.Second)
		}
	}
	return promised
}

// Overlaps reports whether a write or a transfer was under way when f began. Such work may
// need blocks that no record names yet.
func (f *Freeing) Overlaps() bool { return f.storingFor > 0 }

// End ends the freeing.
func (f *Freeing) End() {
	if f.mark != nil {
		f.mark.End()
	}
	k := f.keeper
	k.mu.Lock()
	defer k.mu.Unlock()
	k.freeings = slices.DeleteFunc(k.freeings, func(other *Freeing) bool { return other == f })
}

// Promised reports whether f has to leave a block alone.
func (f *Freeing) Promised(id objects.ID) bool {
	f.keeper.mu.Lock()
	defer f.keeper.mu.Unlock()
	return f.promised[id]
}

// Drop frees those of ids that are not promised, and gives them a mark unless that is
// [None]. It returns the ones that have gone.
func (f *Freeing) Drop(ids []objects.ID, mark Mark) ([]objects.ID, error) {
	return f.giveUp(ids, mark, objects.Absent)
}

// Demote is [Freeing.Drop] that leaves the blocks in the cache.
func (f *Freeing) Demote(ids []objects.ID, mark Mark) ([]objects.ID, error) {
	return f.giveUp(ids, mark, objects.Cache)
}

func (f *Freeing) giveUp(ids []objects.ID, mark Mark, to objects.Priority) ([]objects.ID, error) {
	k := f.keeper
	// From here on it is the store that notices a promise.
	watch := k.store.BeginMark()
	defer watch.End()
	ids = f.take(ids)
	if len(ids) == 0 {
		return nil, nil
	}
	if mark != None { // the marks are on disk before the blocks go
		k.SetMark(mark, ids...)
		if err := k.store.Index().Flush(); err != nil {
			return nil, err
		}
	}
	err := watch.Lower(ids, to)
	return slices.DeleteFunc(ids, func(id objects.ID) bool { return k.store.Priority(id) > to }), err
}

// take returns those of ids that are not promised, and tells the writes under way.
func (f *Freeing) take(ids []objects.ID) (free []objects.ID) {
	k := f.keeper
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, id := range ids {
		if !f.promised[id] {
			free = append(free, id)
			f.gaveUp[id] = true
		}
	}
	for p := range k.promises {
		if p.purpose == Storing && !slices.Contains(p.overtakenBy, f) {
			p.overtakenBy = append(p.overtakenBy, f)
		}
	}
	return free
}

// Evict frees those of ids that are cached and not promised. It also frees the space of
// cached blocks that have become ordinary.
func (f *Freeing) Evict(ids []objects.ID) error {
	return f.keeper.store.Evict(slices.DeleteFunc(slices.Clone(ids), f.Promised))
}

// Leave has the home's copies of these blocks count for nothing until stay is called.
// If two machines each do so before they ask the other, at least one is turned down.
func (k *Keeper) Leave(ids []objects.ID) (stay func()) {
	count := func(change int) {
		k.mu.Lock()
		defer k.mu.Unlock()
		for _, id := range ids {
			k.leaving[id] += change
			if k.leaving[id] == 0 {
				delete(k.leaving, id)
			}
		}
	}
	count(1)
	return func() { count(-1) }
}

// Leaving reports whether the home is about to give a block up.
func (k *Keeper) Leaving(id objects.ID) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.leaving[id] > 0
}

// Vouch comes before the home proves that it holds an ordinary block. No freeing in
// progress takes the block afterwards.
func (k *Keeper) Vouch(id objects.ID) {
	if k.store.Priority(id) != objects.Ordinary {
		return
	}
	k.mu.Lock()
	bound := slices.Clone(k.freeings)
	k.mu.Unlock()
	if len(bound) > 0 {
		k.spare(root{id: id}, bound)
	}
}
