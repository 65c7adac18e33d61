package home

import (
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// WriteBundle writes the view for a home that holds the records up to since. It fetches
// the data that this home lacks, and fails if that is more than pruned versions.
func (v *View) WriteBundle(ctx context.Context, w io.Writer, since refs.Vector, timeout time.Duration) error {
	if err := v.Home.purges.Withhold(ctx); err != nil {
		return err
	}
	b := bundleFiller{view: v, timeout: timeout, get: v.Fetcher(timeout).Patient(), past: v.newPast(ctx)}
	return v.Home.net.WriteWholeBundle(ctx, w, v.Lineage, since, b.fill)
}

// bundleFiller gets what a bundle needs and the home lacks.
type bundleFiller struct {
	view    *View
	timeout time.Duration
	get     fetch.Getter
	past    *past
}

// fill is the fetch of [ivysync.Node.WriteWholeBundle].
func (b bundleFiller) fill(ctx context.Context, top objects.ID, ids []objects.ID) (leaveOut bool, err error) {
	h, needed := b.view.Home, ids[0]
	if h.keeper.Withheld(top) {
		return true, nil
	}
	path, current := b.past.pathOf(top)
	prunedHere := !current && h.keeper.WasPruned(top) && !h.keeper.GivenUp(top)
	if prunedHere && b.past.prunable(top) {
		return true, nil
	}
	err = b.get(ctx, slices.DeleteFunc(ids, func(id objects.ID) bool { return id != needed && h.keeper.Gone(id) }))
	switch {
	case h.store.Has(needed):
		return false, nil
	case !fault.IsUnreachable(err):
		return false, err
	case current:
		return false, fmt.Errorf("a bundle would lack the data of %s: %w", path, err)
	case prunedHere || b.past.prunable(top) || b.nobodyHas(ctx, needed):
		return true, nil
	}
	return false, fmt.Errorf("a bundle would lack the data of an earlier version: %w", err)
}

// nobodyHas reports whether all machines answer, and none has a block.
func (b bundleFiller) nobodyHas(ctx context.Context, id objects.ID) bool {
	h := b.view.Home
	ctx, cancel := context.WithTimeout(ctx, h.Timeout(b.timeout))
	defer cancel()
	census := h.holders.Others(ctx, b.view.Lineage, []objects.ID{id}, holders.Asking{})
	return census.Complete() && census.Firmest(id) == objects.Absent
}
