package home

import (
	"cmp"
	"context"
	"time"

	"example.org/ivy/internal/blocks/gc"
	"example.org/ivy/internal/blocks/remote"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Verdict is what becomes of a version that its rule would free.
type Verdict = gc.Verdict

// CollectRequest adjusts [Home.Collect].
type CollectRequest struct {
	// Grace spares what was stored, or replaced, this recently.
	Grace time.Duration
	// Timeout bounds the wait for a silent peer.
	Timeout time.Duration
	// Zone says where a day ends, for daily rules.
	Zone   *time.Location
	DryRun bool
	// Explain says what keeps each version that a rule would free.
	Explain bool
	Report  Reporter
}

// WeighHistory returns what the old and deleted versions of each path of s take here.
func (v *View) WeighHistory(ctx context.Context, s *tree.State) ([]gc.Weight, error) {
	return v.Home.collector.Weigh(ctx, v.Tree, s)
}

// Collect frees what no view needs, here, on storage nodes and on remotes.
func (h *Home) Collect(ctx context.Context, r CollectRequest) (gc.Report, error) {
	h.freshenAll(ctx) // a tag or a conflict may be on its way
	onRemotes := h.pullForCollection(ctx, r.Report)
	if !r.DryRun {
		h.settlePurges(ctx, r.Report)
	}
	opts := gc.Options{ReleaseRemotes: onRemotes, DryRun: r.DryRun, Explain: r.Explain, Grace: r.Grace, Zone: r.Zone, Holds: h.storage.Holds}
	opts.Open = h.collectible(r.Timeout)
	if h.storage.InUse() {
		opts.Release = h.releaseOnNodes
	}
	report, err := h.collector.Collect(ctx, opts)
	if err == nil && !r.DryRun {
		err = transfer.ForgetMissing(ctx, h.store.Index())
	}
	return report, err
}

// collectible returns what opens a view for a collection.
func (h *Home) collectible(timeout time.Duration) func(*refs.Lineage) *gc.View {
	return func(l *refs.Lineage) *gc.View {
		v, err := h.OpenView(l)
		if err != nil {
			return nil
		}
		return &gc.View{Tree: v.Tree, Self: h.Key(), Kept: h.keptStates(v.Key()), Lagging: v.lagging, Peers: v.Fetcher(timeout)}
	}
}

// pullForCollection takes in what is new on the remotes, and returns what frees space on those
// that answer.
func (h *Home) pullForCollection(ctx context.Context, report Reporter) func(context.Context, func(objects.ID) bool, func(objects.ID) bool) (int64, error) {
	var reached []*remote.Remote
	for _, r := range h.remotes.All() {
		if err := r.Pull(ctx); err != nil {
			report.Warnf("nothing is freed on a remote: %v", err)
		} else {
			reached = append(reached, r)
		}
	}
	weighed := map[objects.ID]refs.Vector{}
	for _, l := range h.registry.Lineages() {
		weighed[l.ID()] = refs.TipsOf(l.Held())
	}
	return func(ctx context.Context, goes, needed func(objects.ID) bool) (total int64, failure error) {
		for _, r := range reached {
			bytes, err := r.Release(ctx, remote.Verdict{Goes: goes, Needed: needed, Weighed: weighed})
			total += bytes
			failure = cmp.Or(failure, err)
		}
		return total, failure
	}
}

func (h *Home) releaseOnNodes(ctx context.Context, keep func(objects.ID) bool) (total int64, err error) {
	for _, named := range h.Views() {
		if !h.tends(named.Lineage) {
			continue
		}
		bytes, err := h.placement.Release(ctx, named.Lineage, keep)
		total += bytes
		if err != nil {
			return total, err
		}
	}
	return total, nil
}

// lagging returns what each writer holds who is behind, and has not been away too long.
func (v *View) lagging(s *tree.State) (bounds []refs.Vector, err error) {
	for _, m := range v.Home.Exchange(v.Lineage).Members {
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
		gone := time.Since(seen) > v.Home.config.Duration(SettingAway)
		if m.Behind == 0 || gone || s.View().Member(m.Key).Role != refs.Writer {
			continue
		}
		holds, err := s.Folded().Closure(own...)
		if err != nil {
			return nil, err
		}
		bounds = append(bounds, refs.Sorted(append(holds, m.Holds...)))
	}
	return bounds, nil
}

// noteArrivals keeps the home's own account of when records came.
func (h *Home) noteArrivals(ctx context.Context) {
	noted := map[*refs.Lineage]uint64{}
	for _, l := range h.registry.Lineages() {
		if h.collector.Noted(l) {
			noted[l] = l.Version() + 1
		}
	}
	worker.Loop{Wake: h.arrived, Debounce: 100 * time.Millisecond}.Run(ctx, func(context.Context) (never time.Time) {
		for _, l := range h.registry.Lineages() {
			if version := l.Version() + 1; noted[l] != version {
				noted[l] = version
				h.collector.Note(l, time.Now())
			}
		}
		return never
	})
}
