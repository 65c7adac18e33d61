package home

import (
	"context"
	"errors"
	"sync"
	"time"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// CheckOptions connects a check to this home, and to v unless that is nil. Pruned
// content and further checks of a view belong here.
func (n *Home) CheckOptions(v *View, timeout time.Duration) fsck.Options {
	// What no peer can give stays a finding, and is no failure of the repair.
	reached := func(ctx context.Context, err error) error {
		if ctx.Err() == nil && (fault.KindOf(err) == fault.Unreachable || fault.KindOf(err) == fault.Denied || errors.Is(err, context.DeadlineExceeded)) {
			n.Log.Info("a repair did not get all that it asked for", "error", err, "hint", fault.HintOf(err))
			return nil
		}
		return err
	}
	var dialed sync.Once
	reach := func(ctx context.Context) bool {
		if n.Net.Offline() || !n.Net.Active() {
			return false
		}
		dialed.Do(func() { // a damaged home may not get far with it, but learns of heads
			defer func() { _, _ = n.Placement.Sync(ctx) }()
			if _, err := n.Net.Sync(ctx, ivysync.SyncOptions{Timeout: n.Timeout(timeout)}); err != nil {
				n.Log.Info("a repair could not sync", "error", err)
			}
		})
		return true
	}
	opts := fsck.Options{Registry: n.Registry, Identity: n.Identity, Fetch: func(ctx context.Context, ids []objects.ID) error {
		if !reach(ctx) {
			return nil
		}
		return reached(ctx, n.Fetch(ctx, nil, timeout, ids...))
	}}
	if v == nil {
		return opts
	}
	opts.Tree, opts.Lazy = v.Tree, n.Net.Lazy(v.Lineage)
	opts.Pruned = v.excused()
	opts.Extra = append(opts.Extra, v.checkPolicies(timeout))
	opts.Recover = func(ctx context.Context, tip refs.Tip) error {
		if !reach(ctx) {
			return nil
		}
		return reached(ctx, n.Net.Recover(ctx, v.Lineage, tip))
	}
	return opts
}
