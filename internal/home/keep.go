package home

import (
	"context"
	"time"

	"example.org/ivy/internal/blocks/cache"
	"example.org/ivy/internal/fault"
	"example.org/ivy/tree"
)

// Progress is told how many bytes of some work are done, and how many there will be.
type Progress = func(done, total int64)

// Dropped says what [View.Drop] freed, and what it had to keep.
type Dropped = cache.Dropped

// Kept says what a home keeps of a view: its pins, and what it has cached.
type Kept = cache.Status

// CheckPresent refuses a state of the past, which cannot be pinned or dropped.
func (v *View) CheckPresent() error {
	if v.Historic() {
		return fault.Denied.Errorf("only the present can be pinned or dropped").WithHint("`ivy get --at` copies an earlier state")
	}
	return nil
}

// Pin keeps all at or under e on this home from now on, and returns once it is here.
func (v *View) Pin(ctx context.Context, s *tree.State, e tree.Entry, timeout time.Duration, progress Progress) error {
	if err := v.CheckPresent(); err != nil {
		return err
	}
	return v.Home.cache.Pin(ctx, v.Lineage, s, e, timeout, progress)
}

// Unpin ends the pins at or under a path.
func (v *View) Unpin(ctx context.Context, s *tree.State, path tree.Path, timeout time.Duration) error {
	if err := v.CheckPresent(); err != nil {
		return err
	}
	return v.Home.cache.Unpin(ctx, v.Lineage, s, path, timeout)
}

// Drop frees the contents at or under e that enough other machines prove to hold.
func (v *View) Drop(ctx context.Context, s *tree.State, e tree.Entry, timeout time.Duration) (Dropped, error) {
	if err := v.CheckPresent(); err != nil {
		return Dropped{}, err
	}
	return v.Home.cache.Drop(ctx, v.Lineage, s, e, timeout)
}

// Kept says what the home keeps of the view, without using the network.
func (v *View) Kept(s *tree.State) (Kept, error) { return v.Home.cache.Status(v.Lineage, s) }

// AwaitPins returns once all that is pinned, in any view, is here.
func (h *Home) AwaitPins(ctx context.Context, timeout time.Duration, progress Progress) error {
	return h.cache.AwaitPins(ctx, timeout, progress)
}
