package home

import (
	"slices"
	"sync"

	"example.org/ivy/objects"
)

// lookoutBatch is how many blocks are looked for at a time, and how many an edit must have
// found before the rest are taken on trust.
const lookoutBatch = 1024

// lookout makes sure of the blocks that a large edit names, on another processor while the
// edit goes on. If one turns out to be absent, the edit must run again, and then gets each
// answer at once. It is not safe for concurrent use.
type lookout struct {
	found   int
	pending []objects.ID
	looking sync.WaitGroup
	misled  bool // belongs to the look that is under way
	wary    bool
}

// has may answer true for a block that is lacking. [lookout.wasRight] then says so.
func (l *lookout) has(id objects.ID, lacks func(objects.ID) bool) bool {
	if l.wary || l.found < lookoutBatch {
		if lacks(id) {
			l.wary = true
			return false
		}
		l.found++
		return true
	}
	l.pending = append(l.pending, id)
	if len(l.pending) == lookoutBatch {
		batch := l.pending
		l.pending = nil
		l.looking.Wait()
		l.looking.Go(func() { l.misled = l.misled || slices.ContainsFunc(batch, lacks) })
	}
	return true
}

// wasRight ends an edit, and reports whether all its answers were true.
func (l *lookout) wasRight(lacks func(objects.ID) bool) bool {
	l.looking.Wait()
	misled := l.misled || slices.ContainsFunc(l.pending, lacks)
	*l = lookout{wary: l.wary || misled}
	return !misled
}
