package home

import (
	"context"
	"time"

	"example.org/ivy/refs"
)

// snapshotDelay keeps a snapshot out of the way of the command that called for it.
const snapshotDelay = 500 * time.Millisecond

func (n *Home) changed(l *refs.Lineage) {
	signal(n.arrived)
	n.mu.Lock()
	defer n.mu.Unlock()
	if v := n.views[l.ID()]; v != nil {
		v.poke()
	}
}

func (v *View) poke() { signal(v.wake) }

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// tend folds records as they arrive, and stores a snapshot now and then.
func (v *View) tend(ctx context.Context) {
	var due <-chan time.Time
	var building chan struct{}
	for {
		select {
		case <-ctx.Done():
			return
		case <-v.wake:
			v.fold(ctx)
		case <-building:
			building = nil
		case <-due:
			due = nil
			if v.Tree.SnapshotDue() {
				building = make(chan struct{})
				v.Home.Go(v.snapshot(building))
			}
			continue
		}
		if due == nil && building == nil {
			due = time.After(snapshotDelay)
		}
	}
}

func (v *View) fold(ctx context.Context) {
	s, err := v.Tree.State(ctx)
	if err != nil {
		if ctx.Err() == nil {
			v.Home.Log.Warn("cannot take in records", "view", v.Key(), "error", err)
		}
		return
	}
	var named []refs.Tip
	for _, stall := range s.Stalls() {
		if stall.Err == nil {
			named = append(named, stall.Needs)
		}
	}
	v.Home.Net.Expect(v.Lineage, refs.Sorted(named))
}

func (v *View) snapshot(done chan<- struct{}) func(context.Context) {
	return func(ctx context.Context) {
		defer close(done)
		if _, err := v.Tree.Snapshot(ctx); err != nil && ctx.Err() == nil {
			v.Home.Log.Warn("cannot store a snapshot", "view", v.Key(), "error", err)
			select { // a full disk is not worth a try every moment
			case <-ctx.Done():
			case <-time.After(time.Minute):
			}
		}
	}
}
