package remote

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/blocks/remote/layout"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Verdict is what a collection has found out about blocks.
type Verdict struct {
	// Goes reports whether a block belongs only to versions that are pruned. It need not know
	// the pieces of a list that the home lacks.
	Goes func(objects.ID) bool
	// Needed reports whether any view of the home needs a block.
	Needed func(objects.ID) bool
	// Weighed has the records of each view that the collection knew of.
	Weighed map[objects.ID]refs.Vector
}

// Release frees the pruned versions in this machine's packs, and what interrupted pushes have
// left. It returns the bytes that it gave back.
func (r *Remote) Release(ctx context.Context, v Verdict) (int64, error) {
	freed, err := r.release(ctx, v)
	return freed, r.explain(err)
}

func (r *Remote) release(ctx context.Context, v Verdict) (int64, error) {
	if err := r.writing.Acquire(ctx); err != nil {
		return 0, err
	}
	defer r.writing.Release()
	if err := r.refresh(ctx, insist); err != nil {
		return 0, err
	}
	// Nothing goes before the remote has the records that replace it.
	if err := r.pushLocked(ctx, insist); err != nil {
		return 0, err
	}
	before := bytesOf(r.ownRuns())
	doomed, err := r.findDoomed(ctx, v)
	if err == nil {
		err = r.drop(ctx, doomed, v.Weighed)
	}
	if err != nil {
		return 0, err
	}
	r.note(func(state *saved) { state.Bytes = bytesOf(r.catalog().runs) })
	leftovers, err := r.sweep(ctx)
	return max(before-bytesOf(r.ownRuns()), 0) + leftovers, err
}

func (r *Remote) findDoomed(ctx context.Context, v Verdict) (blocks.Set, error) {
	var pruned []objects.ID
	for run := range r.catalog().readable() {
		for _, e := range run.index.entries {
			if isContent(e.Kind) && v.Goes(e.ID) {
				pruned = append(pruned, e.ID)
			}
		}
	}
	doomed := blocks.Set{}
	if err := r.newWalker(ctx).expand(pruned, doomed, nil); err != nil || len(doomed) == 0 {
		return nil, err
	}
	unweighed, err := r.unweighed(ctx, v.Weighed)
	maps.DeleteFunc(doomed, func(id objects.ID, _ bool) bool { return unweighed[id] || v.Needed(id) })
	return doomed, err
}

// unweighed returns the content of the records on the remote that a collection did not know
// of: newer ones, and those of derived views that this home has no part in.
func (r *Remote) unweighed(ctx context.Context, weighed map[objects.ID]refs.Vector) (blocks.Set, error) {
	c, w := r.catalog(), r.newWalker(ctx)
	if len(c.damaged) > 0 {
		return nil, fmt.Errorf("nothing is freed there while %s is damaged", c.damaged[0])
	}
	related, walked := r.related(c), map[claim]bool{}
	var tops []objects.ID
	for _, view := range c.states(objects.ID{}) {
		for _, h := range view.Heads {
			key := claim{view.Lineage, h.Tip}
			if !related(view.Lineage) || walked[key] {
				continue
			}
			walked[key] = true
			err := records(h.Tip, weighed[view.Lineage], w.get, func(_ refs.Tip, _, written []objects.ID) error {
				tops = append(tops, written...)
				return nil
			})
			if err != nil {
				return nil, fmt.Errorf("nothing is freed there: %w", err)
			}
		}
	}
	content := blocks.Set{}
	return content, w.expand(tops, content, nil)
}

// drop takes doomed blocks out of this machine's packs, in two steps. It announces that the
// packs are retiring, and only then looks for new records. A machine that leans on them
// publishes its record, and only then looks for that announcement. So one sees the other.
func (r *Remote) drop(ctx context.Context, doomed blocks.Set, weighed map[objects.ID]refs.Vector) error {
	old := slices.DeleteFunc(r.ownRuns(), func(run run) bool { return run.index == nil || !run.Retiring && !run.holdsAny(doomed) })
	if len(old) == 0 {
		return nil
	}
	rewritten, err := r.rewrite(ctx, old, doomed)
	if err != nil {
		return err
	}
	staying := append(without(r.ownRuns(), old), rewritten...)
	old = without(old, rewritten) // a run that was retiring may come out the same
	announced := append(retiring(old, true), staying...)
	if err := r.publish(ctx, r.ownViews(), announced); err != nil {
		return err
	}
	if err := r.refresh(ctx, glance); err != nil {
		return err
	}
	unweighed, err := r.unweighed(ctx, weighed)
	if err != nil {
		return err
	}
	for id := range unweighed {
		if doomed[id] {
			return r.publish(ctx, r.ownViews(), append(retiring(old, false), staying...))
		}
	}
	return r.publish(ctx, r.ownViews(), staying)
}

func (r run) holdsAny(ids blocks.Set) bool {
	return slices.ContainsFunc(r.index.entries, func(e entry) bool { return ids[e.ID] })
}

func retiring(runs []run, is bool) []run {
	runs = slices.Clone(runs)
	for i := range runs {
		runs[i].Retiring = is
	}
	return runs
}

// sweep deletes the files under this machine's prefix that its head does not name. It needs
// r.writing.
func (r *Remote) sweep(ctx context.Context) (bytes int64, err error) {
	runs := r.ownRuns()
	if slices.ContainsFunc(runs, func(run run) bool { return run.index == nil }) {
		return 0, nil // nobody knows which packs that index names
	}
	files, err := r.storage().List(ctx, r.writer.Dir())
	if err != nil {
		return 0, err
	}
	needed := sizes(runs)
	var leftovers []backend.Name
	for _, f := range files {
		if needed[f.Name] == 0 {
			leftovers = append(leftovers, f.Name)
			bytes += f.Size
		}
	}
	if len(leftovers) > 0 {
		err = r.storage().Remove(ctx, leftovers...)
	}
	if err == nil {
		err = r.storage().Tidy(ctx, r.writer.Dir(), "")
	}
	if err == nil {
		err = r.storage().Tidy(ctx, layout.Heads, string(r.writer))
	}
	return bytes, err
}
