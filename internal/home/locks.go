package home

import (
	"context"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/peer/lock"
	"example.org/ivy/internal/worker"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// quorumInterval is the time between checks that a majority still grants a lock.
const quorumInterval = 100 * time.Millisecond

// LockRequest asks for the advisory lock on a path, which need not exist.
type LockRequest struct {
	Path tree.Path
	// Shared lets others hold it too, if they also share.
	Shared bool
	// Quorum requires a majority of the members, for as long as it is held.
	Quorum bool
	// Wait bounds the wait for other holders. With zero there is one try.
	Wait time.Duration
	// Waiting, if set, is told once who is in the way.
	Waiting func(rival refs.Member)
	// Lease, if set, is told again and again how much longer a quorum is sure to last.
	// A caller in another process can then stop in time even if this one hangs.
	Lease  func(time.Duration)
	Report Reporter
}

// WithLock calls run while it holds a lock. The next holder sees all that run wrote.
// If a quorum is lost, the context of run ends.
func (v *View) WithLock(ctx context.Context, r LockRequest, run func(context.Context) error) error {
	if v.Historic() {
		return fault.Denied.Errorf("the past has no locks")
	}
	hold, err := v.Home.locks.Acquire(ctx, v.Lineage, lock.Request{
		What: string(r.Path), Names: []lock.Name{lock.Locks.Name(string(r.Path))},
		Shared: r.Shared, Quorum: r.Quorum, Wait: r.Wait, Waiting: r.Waiting,
	})
	if err != nil {
		return err
	}
	if len(hold.Missed) > 0 && !r.Quorum {
		r.Report.Warnf("could not reach %s, who may hold %s too; --quorum rules that out", Names(hold.Missed), r.Path)
	}
	v.Delegations.Collect(ctx)
	if r.Quorum {
		err = runWithQuorum(ctx, hold, r, run)
	} else {
		err = run(ctx)
	}
	v.deliverBeforeUnlock(ctx, r.Report)
	<-hold.Release()
	if rivals := hold.Rivals(); len(rivals) > 0 && !r.Quorum {
		r.Report.Warnf("%s held %s at the same time, having been out of reach", Names(rivals), r.Path)
	}
	return err
}

// deliverBeforeUnlock lets the next holder see what was written without waiting, even
// if this daemon is gone by then.
func (v *View) deliverBeforeUnlock(ctx context.Context, report Reporter) {
	opts := WriteOptions{}
	if ctx.Err() != nil {
		ctx = context.WithoutCancel(ctx)
		opts.Timeout = time.Second
	}
	if err := report.warnOf(v.Deliver(ctx, opts)); err != nil {
		report.Warnf("%v", err)
	}
}

func runWithQuorum(ctx context.Context, hold *lock.Hold, r LockRequest, run func(context.Context) error) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	check := func(context.Context) {
		left, err := hold.Left()
		if err != nil {
			stop(fault.Unreachable.Errorf("lost the lock on %s, and stopped the command: %w", r.Path, err))
		} else if r.Lease != nil {
			r.Lease(left + 3*quorumInterval)
		}
	}
	check(ctx)
	checks := worker.NewGroup(ctx)
	defer checks.Stop()
	checks.Go(func(ctx context.Context) { worker.Every(ctx, quorumInterval, check) })
	err := run(ctx)
	check(ctx)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}
