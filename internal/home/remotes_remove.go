package home

import (
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// RemoveRemote forgets a remote, and leaves its files. It warns if that may have the only copy of
// a present file.
func (h *Home) RemoveRemote(ctx context.Context, name RemoteName, timeout time.Duration, report Reporter) error {
	r, err := h.remotes.Find(name)
	if err != nil {
		return h.remotes.Remove(name) // its file may be damaged
	}
	status := r.Status()
	if err := h.remotes.Remove(name); err != nil {
		return err
	}
	for _, id := range status.Views {
		if l := h.registry.Lineage(id); l != nil && h.InUse(l) {
			h.warnOfStranded(ctx, l, status, timeout, report)
		}
	}
	return nil
}

// warnOfStranded says so if present files can no longer be read, now that a remote is gone.
func (h *Home) warnOfStranded(ctx context.Context, l *refs.Lineage, gone RemoteStatus, timeout time.Duration, report Reporter) {
	v, err := h.OpenView(l)
	if err != nil {
		return
	}
	var lacking []objects.ID
	tops := v.presentTops(ctx)
	for top := range tops {
		if !top.IsZero() && h.store.Priority(top) != objects.Ordinary {
			lacking = append(lacking, top)
		}
	}
	if len(lacking) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, h.Timeout(timeout))
	defer cancel()
	census := h.holders.Others(ctx, l, lacking, holders.Asking{})
	lacking = slices.DeleteFunc(lacking, func(id objects.ID) bool { return census.Firmest(id) > objects.Cache })
	if len(lacking) > 0 {
		report.Warnf("%s, such as %s, may now be only at %s; `ivy remote add` makes them readable again",
			units.Count(len(lacking), "file"), tops[lacking[0]], gone.URL)
	}
}
