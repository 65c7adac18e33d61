package home

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// ForgetRequest asks to forget a view in this home.
type ForgetRequest struct {
	View string
	// Force gives up unsent work, and ends folders and mounts.
	Force   bool
	Timeout time.Duration
	Report  Reporter
}

// ForgetView drops a view from this home, so that gc frees what no other view needs. Only
// [Home.Join] brings it back. Its other members are not told.
func (h *Home) ForgetView(ctx context.Context, r ForgetRequest) error {
	if err := h.rearranging.Acquire(ctx); err != nil {
		return err
	}
	defer h.rearranging.Release()
	named, err := h.findGiven(r.View)
	if err != nil {
		return err
	}
	if !r.Force {
		if err := h.checkForgettable(ctx, named, r.Timeout); err != nil {
			return err
		}
	}
	for _, part := range h.parts() {
		if part.Detach == nil {
			continue
		}
		if err := part.Detach(ctx, named.ID()); err != nil {
			return err
		}
	}
	if err := h.passOnWants(named.Lineage); err != nil {
		return err
	}
	if err := h.forget(ctx, named.Lineage); err != nil {
		return err
	}
	if view := named.View(); view.Owner == h.Key() && hasOthers(view) {
		r.Report.Warnf("this home owned %q, and its other members cannot replace the owner; any of them can derive a view from it", named.Name)
	}
	return nil
}

func (h *Home) checkForgettable(ctx context.Context, named Named, timeout time.Duration) error {
	attached, err := h.attached(named.ID())
	if err != nil {
		return err
	}
	attached = slices.DeleteFunc(attached, func(a Attachment) bool { return !a.Busy })
	if len(attached) > 0 {
		return fault.Precondition.Errorf("the view %q is in use by %s", named.Name, listOf(attached)).
			WithHint("end that with `ivy folder rm` or `ivy unmount`, or add --force")
	}
	v, err := h.OpenView(named.Lineage)
	if err != nil {
		return err
	}
	unsent, err := v.Unsent(ctx, timeout)
	if err == nil && unsent > 0 {
		return fault.Precondition.Errorf("the view %q has %s that no other machine holds", named.Name, units.Count(unsent, "unsent change")).
			WithHint("run `ivy sync` while another member is online, or give that work up with --force")
	}
	return err
}

// passOnWants has the views derived from l go on asking for inherited content that never came.
func (h *Home) passOnWants(l *refs.Lineage) error {
	wanted, err := h.keeper.Wantlist(l.ID()).Missing()
	for _, other := range h.registry.Lineages() {
		if err == nil && len(wanted) > 0 && other.View().From == l.ID() {
			err = h.keeper.Wantlist(other.ID()).Add(wanted)
		}
	}
	return err
}

// forget takes effect with its first step. What a crash leaves of the rest is harmless
// until the view is joined again, and is dropped then.
func (h *Home) forget(ctx context.Context, l *refs.Lineage) error {
	if err := h.registry.SetForgotten(l, true); err != nil {
		return err
	}
	return h.dropTraces(context.WithoutCancel(ctx), l)
}

// recollect lets a forgotten view come in again, as if for the first time.
func (h *Home) recollect(ctx context.Context, l *refs.Lineage) error {
	if err := h.dropTraces(ctx, l); err != nil {
		return err
	}
	return h.registry.SetForgotten(l, false)
}

// dropTraces ends all work for a forgotten view, and removes whatever names its blocks.
func (h *Home) dropTraces(ctx context.Context, l *refs.Lineage) error {
	id := l.ID()
	err := errors.Join(h.net.Forget(l), h.placement.Forget(id), h.cache.Forget(ctx, id))
	h.closeView(id)
	return errors.Join(
		err,
		h.keeper.Wantlist(id).Remove(func(objects.ID) bool { return true }),
		h.dropState(id),
		h.dropName(id),
	)
}

func (h *Home) closeView(id objects.ID) {
	h.opening.Lock()
	h.mu.Lock()
	v := h.views[id]
	delete(h.views, id)
	h.mu.Unlock()
	h.opening.Unlock()
	if v != nil {
		v.workers.Stop()
	}
}

// dropState removes the folded state of a view and the notes about its records. The
// prefixes that are spelt out are those of packages tree, mend and gc.
func (h *Home) dropState(id objects.ID) error {
	for _, prefix := range []string{"B", "D", "A", "M", keySent, keyWholeSnapshots} {
		if err := h.store.Index().Drop(prefix + string(id[:12])); err != nil {
			return err
		}
	}
	for _, prefix := range []string{"snapshot/", "log/", "machine/", refStale} {
		stored, err := h.store.Refs(prefix + string(id[:]))
		for _, ref := range stored {
			if err == nil {
				err = h.store.SetRefs(objects.Ref{Name: ref.Name})
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (h *Home) dropName(id objects.ID) error {
	h.naming.Lock()
	defer h.naming.Unlock()
	next := names{Current: h.names.Current, Views: maps.Clone(h.names.Views)}
	maps.DeleteFunc(next.Views, func(_ string, other objects.ID) bool { return other == id })
	if next.Current == id {
		next.Current = objects.ID{}
	}
	changed := standings{id: {}}
	for old, s := range *h.standings.Load() {
		if s.Successor == id && s.Stage == stageBegun { // that replacement can no longer happen
			changed[old] = standing{}
		}
	}
	return h.saveNames(next, changed)
}
