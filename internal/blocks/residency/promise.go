package residency

import (
	"math"
	"slices"
	"time"

	"example.org/ivy/objects"
)

// Purpose says what a promise is for, and so which freeings it binds.
type Purpose int

// The purposes.
const (
	// Storing is for work that stores or reuses blocks some time before a head reaches
	// them, such as a write or a transfer. It binds every freeing. A collection also
	// keeps all that was stored since the promise began.
	Storing Purpose = iota
	// Building is for content that a later record will build on. It binds every freeing.
	Building
	// Reading is for content that is being read. It binds only a collection: what is
	// given up in any other way has a copy elsewhere.
	Reading
)

// AnyLevel is the level of a block of which only the ID is known.
const AnyLevel = math.MaxUint8

// Promise keeps content from being freed until it is released. It keeps only what is
// here, and fetches nothing. It is safe for concurrent use.
type Promise struct {
	keeper  *Keeper
	purpose Purpose
	began   time.Time
	lapsed  func() bool // may be nil

	roots []root
	// walked holds the blocks that the freeings in told know of, and says of each whether
	// all of it is here.
	told   []*Freeing
	walked map[objects.ID]bool
	// overtakenBy holds the freeings that gave blocks up since a Storing promise began.
	overtakenBy []*Freeing
}

// root is a block and how many levels of lists lie at and below it.
type root struct {
	id    objects.ID
	level uint8
}

// Promise starts a promise, which the caller must release.
func (k *Keeper) Promise(purpose Purpose) *Promise { return k.PromiseUntil(purpose, nil) }

// PromiseUntil starts a promise that also ends once lapsed reports true. The keeper is
// locked while it asks.
func (k *Keeper) PromiseUntil(purpose Purpose, lapsed func() bool) *Promise {
	p := &Promise{keeper: k, purpose: purpose, began: time.Now(), lapsed: lapsed}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.promises[p] = true
	return p
}

// Release ends the promise. It may be called more than once.
func (p *Promise) Release() {
	p.keeper.mu.Lock()
	defer p.keeper.mu.Unlock()
	delete(p.keeper.promises, p)
}

// KeepContent is [Promise.Keep] for contents.
func (p *Promise) KeepContent(contents ...objects.Content) {
	for _, c := range contents {
		if !c.Block.IsZero() {
			p.keep(root{c.Block, c.Level})
		}
	}
}

// Holding says how much of some content is here.
type Holding int

// The holdings.
const (
	Missing Holding = iota // its top block is not here
	// Partial content has a top block that is not ordinary, or may lack pieces.
	Partial
	// Complete content needs no look inside: its top block is ordinary, and each of its
	// pieces is here, on a wantlist or given up.
	Complete
)

// Keep adds a block, and so many levels below it, to the promise.
func (p *Promise) Keep(id objects.ID, level uint8) Holding {
	k := p.keeper
	whole, freeing := p.keep(root{id, level})
	priority := k.store.Priority(id)
	k.mu.Lock()
	defer k.mu.Unlock()
	if priority == objects.Absent {
		// Most blocks of a transfer are new, and the time of the promise covers those.
		last := len(p.roots) - 1
		if p.purpose == Storing && last >= 0 && p.roots[last].id == id {
			p.roots = p.roots[:last]
		}
		return Missing
	}
	if priority != objects.Ordinary || k.incomplete[id] || freeing && !whole {
		return Partial
	}
	return Complete
}

// Adopt is [Promise.Keep] for a full member that is about to add a head. It makes ordinary
// what is here of some content, and returns the blocks that have to be fetched.
func (p *Promise) Adopt(top objects.ID) (missing []objects.ID, err error) {
	k, seen := p.keeper, map[objects.ID]bool{}
	for pending := []objects.ID{top}; len(pending) > 0; pending = pending[1:] {
		id := pending[0]
		if seen[id] {
			continue
		}
		seen[id] = true
		if p.Keep(id, AnyLevel) == Complete || k.GivenUp(id) {
			continue
		}
		b, err := k.store.Get(id)
		if err != nil {
			missing = append(missing, id)
			continue
		}
		if err := k.store.Put(b); err != nil {
			return nil, err
		}
		for _, piece := range b.Links() {
			pending = append(pending, piece.ID)
		}
	}
	return missing, nil
}

// Use keeps content from the freeings that are in progress, and from no later one. It is
// for a transaction, since a later freeing waits for that to end and sees its record.
func (p *Promise) Use(c objects.Content) { p.tellFreeings(root{c.Block, c.Level}) }

// keep notes r for the freeings to come, and then tells those in progress.
func (p *Promise) keep(r root) (whole, freeing bool) {
	p.keeper.mu.Lock()
	p.roots = append(p.roots, r)
	p.keeper.mu.Unlock()
	return p.tellFreeings(r)
}

// tellFreeings reports whether any freeing is in progress. If so, it tells them of each
// block under r, and reports whether all of those are ordinary.
func (p *Promise) tellFreeings(r root) (whole, freeing bool) {
	k := p.keeper
	k.mu.Lock()
	var bound []*Freeing
	for _, f := range k.freeings {
		if f.reason.yieldsTo(p.purpose) {
			bound = append(bound, f)
		}
	}
	if !slices.Equal(bound, p.told) {
		p.told = bound
		p.walked = map[objects.ID]bool{}
	}
	walked := p.walked
	k.mu.Unlock()
	if len(bound) == 0 {
		return false, false
	}
	return k.spare(r, bound, walked), true
}

// Overtaken reports whether the home gave a block up after the promise began, and
// before it was told of that block.
func (p *Promise) Overtaken(id objects.ID) bool {
	p.keeper.mu.Lock()
	defer p.keeper.mu.Unlock()
	for _, f := range p.overtakenBy {
		if f.gaveUp[id] {
			return true
		}
	}
	return false
}

// spare keeps freeings from taking any block at or under r, and reports whether all of
// those are ordinary. It skips what is in walked, which k.mu guards.
func (k *Keeper) spare(r root, freeings []*Freeing, walked map[objects.ID]bool) (whole bool) {
	k.mu.Lock()
	whole, seen := walked[r.id]
	for _, f := range freeings {
		f.promised[r.id] = true
	}
	k.mu.Unlock()
	if seen {
		return whole
	}
	// Has comes first: either a sweep learns of the use, or the block is found gone.
	if !k.store.Has(r.id) {
		return false
	}
	whole = k.store.Priority(r.id) == objects.Ordinary
	if r.level > 0 {
		whole = k.sparePieces(r, freeings, walked) && whole
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	walked[r.id] = whole
	return whole
}

// maxLevel is deeper than any file's lists go. It bounds a walk of lists that a
// member has made up.
const maxLevel = 64

func (k *Keeper) sparePieces(r root, freeings []*Freeing, walked map[objects.ID]bool) (whole bool) {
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
		whole = k.spare(root{piece.ID, level}, freeings, walked) && whole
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
