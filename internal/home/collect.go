package home

import (
	"context"
	"sync"
	"time"

	"example.org/ivy/internal/blocks/gc"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// SettingAway names how long a member who is behind holds pruning up.
const SettingAway = "gc.away"

// Collect frees what no view needs, here and on storage nodes.
func (n *Home) Collect(ctx context.Context, grace time.Duration, dryRun bool) (gc.Report, error) {
	for _, named := range n.Views() {
		if v, err := n.OpenView(named.Lineage); err == nil {
			v.Freshen(ctx) // a tag or a conflict may be on its way
		}
	}
	report, err := n.Collector.Collect(ctx, gc.Options{
		DryRun: dryRun, Grace: grace, Open: n.prunable, Holds: n.Storage.Holds, Quiet: n.quiet,
	})
	// What is still here was in its grace, or has been used again.
	keep := func(id objects.ID) bool {
		return !report.Spent(id) || n.Store.Priority(id) != objects.Absent && !n.Storage.Holds(id)
	}
	for _, named := range n.Views() {
		if err == nil && !dryRun {
			var bytes int64
			bytes, err = n.Placement.Release(ctx, named.Lineage, keep)
			report.Released += bytes
		}
	}
	if err == nil && !dryRun {
		err = transfer.ForgetMissing(ctx, n.Store.Index())
	}
	return report, err
}

func (n *Home) prunable(l *refs.Lineage) *gc.View {
	v, err := n.OpenView(l)
	if err != nil {
		return nil
	}
	return &gc.View{Tree: v.Tree, Self: n.Key(), Lagging: v.lagging, Fetch: func(id objects.ID) error { return n.fetch(n.ctx, l, 0, id) }}
}

// lagging returns what each writer holds who is behind, and has not been away too long.
func (v *View) lagging(s *tree.State) (bounds []refs.Vector, err error) {
	for _, m := range v.Home.Net.Status(v.Lineage).Members {
		seen, own := m.LastSeen, refs.Vector(nil)
		for _, tip := range s.Tips() {
			if tip.Log.Member != m.Key {
				continue
			}
			a, err := s.Folded().Applied(tip)
			if err != nil {
				return nil, err
			}
			// A member who is only heard of through others is as recent as their records.
			own = append(own, tip)
			if a != nil && time.Unix(0, a.Time).After(seen) {
				seen = time.Unix(0, a.Time)
			}
		}
		if m.Behind == 0 || s.View().Member(m.Key).Role != refs.Writer || time.Since(seen) > v.Home.Config.Duration(SettingAway) {
			continue
		}
		holds, err := s.Folded().Closure(own...)
		if err != nil {
			return nil, err
		}
		bounds = append(bounds, append(holds, m.Holds...))
	}
	for i, bound := range bounds {
		bounds[i] = refs.Sorted(bound)
	}
	return bounds, nil
}

// quiet waits for a moment at which no transfer is under way.
func (n *Home) quiet(ctx context.Context) error {
	for began := time.Now(); n.Net.Receiving(); {
		if time.Since(began) > 10*time.Minute {
			return fault.Precondition.Errorf("a transfer from a peer has not ended").WithHint("run gc again after `ivy sync`")
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

// excused reports whether a version's absence is no fault: this home pruned it, or
// never got it from members who had, as the view's rules let them.
func (v *View) excused() func(objects.ID, objects.Content) bool {
	n := v.Home
	needed := sync.OnceValue(func() func(objects.ID) bool { return n.Collector.Needed(n.ctx, v.Lineage, n.prunable(v.Lineage)) })
	return func(record objects.ID, c objects.Content) bool {
		return n.Collector.Pruned(record, c) || !c.Block.IsZero() && !n.Store.Has(c.Block) && !needed()(c.Block)
	}
}

// noteArrivals keeps the home's own account of when records came.
func (n *Home) noteArrivals(ctx context.Context) {
	noted := map[*refs.Lineage]uint64{}
	for _, l := range n.Registry.Lineages() {
		if n.Collector.Noted(l) {
			noted[l] = l.Version() + 1
		}
	}
	for {
		for _, l := range n.Registry.Lineages() {
			if version := l.Version() + 1; noted[l] != version {
				noted[l] = version
				n.Collector.Note(l)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-n.arrived:
		}
		select { // a burst needs one note
		case <-ctx.Done():
		case <-time.After(100 * time.Millisecond):
		}
	}
}
