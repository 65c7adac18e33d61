package worker

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"example.org/ivy/internal/testing/must"
)

func TestLoopRunsAtOnceOnTimeAndAfterSignals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		group, began := NewGroup(t.Context()), time.Now()
		loop := Loop{Wake: NewSignal(), Debounce: time.Second}
		var runs []time.Duration
		group.Go(func(ctx context.Context) {
			loop.Run(ctx, func(context.Context) time.Time {
				runs = append(runs, time.Since(began))
				if len(runs) == 1 {
					return began.Add(5 * time.Second)
				}
				return time.Time{}
			})
		})
		time.Sleep(time.Minute)
		loop.Wake.Send()
		time.Sleep(time.Hour)
		group.Stop()
		must.Equal(t, fmt.Sprint(runs), "[0s 5s 1m1s]")
	})
}

func TestStoppedGroupHasEndedAndStartsNothing(t *testing.T) {
	group, ended := NewGroup(t.Context()), false
	group.Go(func(ctx context.Context) {
		<-ctx.Done()
		ended = true
	})
	group.Stop()
	must.Equal(t, ended, true)
	must.Equal(t, group.Go(func(context.Context) {}), false)
}

func TestBackoffDoublesUpToItsLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var b Backoff
		var waits []time.Duration
		for range 4 {
			waits = append(waits, time.Until(b.Next(5*time.Second)))
		}
		b.Reset()
		waits = append(waits, time.Until(b.Next(5*time.Second)))
		must.Equal(t, fmt.Sprint(waits), "[1s 2s 4s 5s 1s]")
	})
}

func TestWaiterForALockCanGiveUp(t *testing.T) {
	lock := NewLock()
	must.Succeed(t, lock.Acquire(t.Context()))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	must.Equal(t, errors.Is(lock.Acquire(ctx), context.Canceled), true)
	lock.Release()
	must.Succeed(t, lock.Acquire(t.Context()))
}
