package home

import (
	"context"
	"errors"

	"example.org/ivy/fsck"
)

// FaultListener takes the faults that were found in a view, or with a nil view in the store.
// It returns once a crash can no longer lose them.
type FaultListener func(context.Context, *View, []fsck.Finding) error

// OnFaults registers a listener for [Home.RaiseFaults].
func (h *Home) OnFaults(l FaultListener) {
	h.hooking.Lock()
	defer h.hooking.Unlock()
	h.onFaults = append(h.onFaults, l)
}

// RaiseFaults makes a fault event of each finding. The view is nil if they concern the whole home.
func (h *Home) RaiseFaults(ctx context.Context, v *View, findings []fsck.Finding) (err error) {
	h.hooking.Lock()
	listeners := h.onFaults
	h.hooking.Unlock()
	for _, l := range listeners {
		err = errors.Join(err, l(ctx, v, findings))
	}
	return err
}
