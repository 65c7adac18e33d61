package remote

import (
	"context"
	"errors"
	"sync"

	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/blocks/remote/layout"
)

// damage is what reads and listings have shown to be wrong with packs. It is safe for
// concurrent use.
type damage struct {
	mu sync.RWMutex
	// short holds the true length of each pack that is cut short, and 0 for a missing one.
	short map[backend.Name]int64
	bad   map[spot]bool
	// losses grows whenever the remote may have lost a block, so that a push looks again.
	losses uint64
}

type spot struct {
	pack   backend.Name
	offset uint32
}

func newDamage() *damage {
	return &damage{short: map[backend.Name]int64{}, bad: map[spot]bool{}, losses: 1}
}

// sound reports whether nothing is known against a copy.
func (d *damage) sound(p place) bool {
	d.mu.RLock()
	defer d.mu.RUnlock()
	name := p.file().name
	length, isShort := d.short[name]
	return (!isShort || length >= p.end()) && !d.bad[spot{name, p.offset}]
}

// missing reports whether a pack is known to be gone.
func (d *damage) missing(name backend.Name) bool {
	d.mu.RLock()
	defer d.mu.RUnlock()
	length, isShort := d.short[name]
	return isShort && length == 0
}

// firm reports whether a copy can be relied on.
func (d *damage) firm(p place) bool { return staying(p) && d.sound(p) }

// noteRead takes the outcome of reading a copy.
func (d *damage) noteRead(p place, right bool) {
	if d.sound(p) == right {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	name := p.file().name
	if right {
		delete(d.bad, spot{name, p.offset})
		delete(d.short, name)
		return
	}
	d.bad[spot{name, p.offset}] = true
	d.losses++
}

func (d *damage) noteLength(p pack, length int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	known, wasShort := d.short[p.name]
	switch {
	case length >= p.size:
		delete(d.short, p.name)
	case !wasShort || known != length:
		d.short[p.name] = length
		d.losses++
	}
}

func (d *damage) noteLoss() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.losses++
}

func (d *damage) count() uint64 {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.losses
}

// audit compares the packs and indexes of each machine with a listing of them. It finds
// what was deleted or cut short without reading it.
func (r *Remote) audit(ctx context.Context) error {
	for try := 0; ; try++ {
		before := r.catalog()
		faults, err := r.findShort(ctx, before)
		if err != nil {
			return err
		}
		// A machine deletes files when it compacts, and then its newer head explains them.
		if len(faults) > 0 && try < listTries {
			if err := r.refresh(ctx, glance); err != nil {
				return err
			}
			if !sameHeads(before, r.catalog()) {
				continue
			}
		}
		return r.noteLengths(ctx, before, faults)
	}
}

func (r *Remote) noteLengths(ctx context.Context, c *catalog, faults map[backend.Name]int64) error {
	lostIndex := false
	for run := range c.readable() {
		_, isShort := faults[run.name()]
		lostIndex = lostIndex || isShort
		for _, p := range run.index.packs {
			length, isShort := faults[p.name]
			if !isShort {
				length = p.size
			}
			r.damage.noteLength(p, length)
		}
	}
	if lostIndex {
		return r.refresh(ctx, afresh)
	}
	return nil
}

// findShort returns the true length of each file that is shorter than it should be.
func (r *Remote) findShort(ctx context.Context, c *catalog) (map[backend.Name]int64, error) {
	faults := map[backend.Name]int64{}
	for w := range c.heads {
		if err := r.findShortOf(ctx, w, sizes(c.runsOf(w)), faults); err != nil {
			return nil, err
		}
	}
	return faults, nil
}

func (r *Remote) findShortOf(ctx context.Context, w layout.Writer, expected, faults map[backend.Name]int64) error {
	if len(expected) == 0 {
		return nil
	}
	files, err := r.storage().List(ctx, w.Dir())
	if err != nil {
		return err
	}
	listed := map[backend.Name]int64{}
	for _, f := range files {
		listed[f.Name] = f.Size
	}
	for name, size := range expected {
		if listed[name] >= size {
			continue
		}
		_, err := r.storage().Read(ctx, name, size-1, 1) // the listing may be stale
		if isLost(err) {
			faults[name] = max(listed[name], 0)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// isLost reports whether the remote has answered, and has not got what was asked for.
func isLost(err error) bool {
	return errors.Is(err, backend.ErrNotFound) || errors.Is(err, backend.ErrShort) || errors.Is(err, layout.ErrDamaged)
}
