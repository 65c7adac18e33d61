package residency

import (
	"math"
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
		held := p.Keep(id, AnyLevel)
		if err := k.Reclaim(id); err != nil {
			return nil, err
		}
		if held == Complete || k.GivenUp(id) {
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
	k.mu.Unlock()
	if len(bound) == 0 {
		return false, false
	}
	return k.spare(r, bound), true
}

// Undisturbed reports whether the home has given up no block since a Storing promise began.
func (p *Promise) Undisturbed() bool {
	p.keeper.mu.Lock()
	defer p.keeper.mu.Unlock()
	return len(p.overtakenBy) == 0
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
