package delegation

import (
	"context"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/peer/overlay"
	"example.org/ivy/internal/worker"
)

// Grants are delegations that other machines hold. The zero value has none.
type Grants struct {
	view *View
	list []*grant
}

// All returns every grant that has yet to end.
func (v *View) All() Grants { return Grants{v, v.granted()} }

// Any reports whether there is something to recall.
func (gs Grants) Any() bool { return len(gs.list) > 0 }

// Recall ends the grants. It returns once the home and its mounts show all that was written
// under them, or their holders have been given up on.
func (gs Grants) Recall(ctx context.Context) error {
	if !gs.Any() {
		return nil
	}
	gs.view.recall(gs.list)
	for _, g := range gs.list {
		select {
		case <-g.ended:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func byHolder(grants []*grant) map[overlay.Machine][]*grant {
	groups := map[overlay.Machine][]*grant{}
	for _, g := range grants {
		groups[g.holder] = append(groups[g.holder], g)
	}
	return groups
}

// recall starts to end those of the grants for which that is not under way.
func (v *View) recall(grants []*grant) {
	v.mu.Lock()
	grants = slices.DeleteFunc(slices.Clone(grants), func(g *grant) bool { return g.recalled })
	for _, g := range grants {
		g.recalled = true
		g.lapse.Stop()
	}
	v.mu.Unlock()
	for holder, grants := range byHolder(grants) {
		started := v.service.work.Go(func(ctx context.Context) {
			v.takeBack(ctx, holder, grants)
			_, _ = v.state(ctx) // whoever reads next reports a failure
			v.service.mounts().Show()
			v.end(grants)
		})
		if !started {
			v.end(grants)
		}
	}
}

func (v *View) end(grants []*grant) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.grants = slices.DeleteFunc(slices.Clone(v.grants), func(g *grant) bool { return slices.Contains(grants, g) })
	for _, g := range grants {
		close(g.ended)
	}
}

// takeBack returns once the holder relies on none of the grants, or is cut off.
func (v *View) takeBack(ctx context.Context, holder overlay.Machine, grants []*grant) {
	var m recall
	var renewed time.Time
	for _, g := range grants { // nothing renews them any more
		m.IDs = append(m.IDs, g.id)
		if g.renewed.After(renewed) {
			renewed = g.renewed
		}
	}
	const retryPause = 100 * time.Millisecond
	for v.reaches(holder) {
		if err := v.fetchWritten(ctx, holder, m); err == nil {
			return
		}
		if worker.Elapsed(renewed) > term && v.reaches(holder) {
			v.shun(holder)
			break
		}
		if !worker.Sleep(ctx, retryPause) {
			return
		}
	}
	// It may be back in a moment, and then brings its records along.
	v.service.net.Freshen(ctx, v.lineage)
}

func (v *View) shun(holder overlay.Machine) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.shunned[holder.Member] = time.Now()
}

// fetchWritten sends a recall, and waits for the records that the answer names.
func (v *View) fetchWritten(ctx context.Context, holder overlay.Machine, m recall) error {
	w, err := call[written](ctx, v, holder, callRecall, m)
	if err != nil {
		return err
	}
	return v.service.sessions.Await(ctx, v.lineage, holder, w.Tips)
}

// Collect takes in all that was written under any grant, and leaves the grants standing. It is
// for a reader that does not know beforehand where it will look, and caches nothing.
func (v *View) Collect(ctx context.Context) {
	var all sync.WaitGroup
	for holder, grants := range byHolder(v.granted()) {
		all.Go(func() {
			if !v.reaches(holder) || v.fetchWritten(ctx, holder, recall{}) != nil {
				_ = Grants{v, grants}.Recall(ctx) // it fails only if the caller gives up
			}
		})
	}
	all.Wait()
}
