package fold

import (
	"slices"
	"sync/atomic"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/record"
)

// ErrPurged is for a read, or a reuse, of a version that was purged.
var ErrPurged error = fault.Missing.Errorf("that version was erased by `ivy purge`: %w", syscall.ENODATA).
	WithHint("`ivy log PATH` marks the purged versions")

// Fate says what a purge means for a version in one home.
type Fate uint8

// The fates. Where several purges name a version, the greatest counts.
const (
	NotPurged Fate = iota
	// Refused versions stay readable, because the home's user said so.
	Refused
	// Hidden versions cannot be read, and their blocks stay until the purge is due.
	Hidden
	// Erased versions have no claim on any block.
	Erased
)

// Purged holds the fates of a view's versions. They are the home's decision and no part of
// the fold, so they hold in past states too. It is safe for concurrent use, and may be nil.
type Purged struct {
	fates atomic.Pointer[map[record.Version]Fate]
}

// Set replaces all fates. The map must not change afterwards.
func (p *Purged) Set(fates map[record.Version]Fate) { p.fates.Store(&fates) }

// All returns the fate of each version that a purge names. The map must not be changed.
func (p *Purged) All() map[record.Version]Fate {
	if p == nil {
		return nil
	}
	if fates := p.fates.Load(); fates != nil {
		return *fates
	}
	return nil
}

// Fate returns that of one version.
func (p *Purged) Fate(v Stamp) Fate {
	if v.IsZero() {
		return NotPurged
	}
	return p.All()[v.Version()]
}

// Hides reports whether a version may not be read.
func (p *Purged) Hides(v Stamp) bool { return p.Fate(v) >= Hidden }

// HidesEntry reports whether the bytes that show at e may not be read. Of equal versions, one
// that remains is enough.
func (p *Purged) HidesEntry(e Entry) bool {
	bodies := e.basis.Bodies
	hidden := func(b Body) bool { return p.Hides(b.Stamp) }
	if !slices.ContainsFunc(bodies, hidden) {
		return false
	}
	return e.basis.merge != nil || !slices.ContainsFunc(bodies, func(b Body) bool { return !hidden(b) })
}
