package remote

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/blocks/remote/layout"
	"example.org/ivy/internal/fault"
)

// ownRuns and ownViews return what the home's head says. Both need r.writing.
func (r *Remote) ownRuns() []run { return r.catalog().runsOf(r.writer) }

func (r *Remote) ownViews() []layout.View { return slices.Clone(r.catalog().heads[r.writer].Views) }

// said returns what the home has last said of its views, or was not allowed to say.
func (r *Remote) said() []layout.View {
	if views := r.unsaid.Load(); views != nil {
		return slices.Clone(*views)
	}
	return r.ownViews()
}

// publish replaces the home's head, and then deletes the files that only the old one needed.
// It needs r.writing.
func (r *Remote) publish(ctx context.Context, views []layout.View, runs []run) error {
	if err := r.listing.Acquire(ctx); err != nil {
		return err
	}
	defer r.listing.Release()
	h := r.own.Head
	h.Views, h.Runs, h.Time = views, nil, time.Now().Unix()
	for _, run := range runs {
		h.Runs = append(h.Runs, run.Run)
	}
	obsolete := []backend.Name{}
	if r.ownThere {
		obsolete = append(obsolete, r.own.file.Name)
	}
	for _, f := range r.leftHeads {
		h.Seq = max(h.Seq, f.Seq)
		obsolete = append(obsolete, f.Name)
	}
	h.Seq++
	file, data, err := h.Sign(r.set.Identity)
	if err != nil {
		return err
	}
	noted := r.saved().Head
	// The home notes it first, so that no listing can make it forget a run.
	if err := r.update(func(state *saved) { state.Head = data }); err != nil {
		return err
	}
	err = r.storage().Put(ctx, file.Name, data)
	if fault.KindOf(err) == fault.Denied { // else the next daemon would take it for a head that was lost
		return cmp.Or(r.update(func(state *saved) { state.Head = noted }), err)
	}
	if err != nil {
		return err
	}
	r.unsaid.Store(nil)
	r.own, r.ownThere, r.leftHeads = &head{Head: h, file: file}, true, nil
	before := r.catalog()
	next := &catalog{heads: maps.Clone(before.heads), damaged: before.damaged}
	next.heads[r.writer] = r.own
	next.runs = slices.Concat(runs, slices.DeleteFunc(slices.Clone(before.runs), func(run run) bool { return run.writer == r.writer }))
	r.current.Store(next) // what this machine frees on purpose is no loss
	r.note(func(state *saved) { state.LastPush = time.Now() })

	needed := sizes(runs)
	for name := range sizes(before.runsOf(r.writer)) {
		if needed[name] == 0 {
			obsolete = append(obsolete, name)
		}
	}
	return r.remove(ctx, obsolete)
}

// remove lets a remote be append-only: what stays only takes room.
func (r *Remote) remove(ctx context.Context, names []backend.Name) error {
	if len(names) == 0 {
		return nil
	}
	err := r.storage().Remove(ctx, names...)
	if err != nil && ctx.Err() == nil {
		r.set.Log.Warn("cannot delete from a remote", "remote", r.name, "error", err)
	}
	return ctx.Err()
}

// unpublished reports whether the home's head is missing from the remote, or damaged there.
func (r *Remote) unpublished(ctx context.Context) (bool, error) {
	if err := r.listing.Acquire(ctx); err != nil {
		return false, err
	}
	defer r.listing.Release()
	return !r.ownThere && (r.own.Seq > 0 || len(r.leftHeads) > 0), nil
}
