package transfer

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
)

// pool runs nested loops on a bounded number of goroutines, and stops them all at
// the first error.
type pool struct {
	ctx     context.Context
	fail    context.CancelCauseFunc
	limit   int32
	running atomic.Int32
}

// newPool returns a pool in which the caller's goroutine counts too. The caller must call
// finish.
func newPool(ctx context.Context) *pool {
	c := &pool{limit: int32(min(runtime.GOMAXPROCS(0)+1, 16))} // one spare, for waits on the disk
	c.ctx, c.fail = context.WithCancelCause(ctx)
	c.running.Store(1)
	return c
}

func (c *pool) finish() error {
	defer c.fail(nil)
	return context.Cause(c.ctx)
}

// check stops the work if err is set.
func (c *pool) check(err error) {
	if err != nil {
		c.fail(err)
	}
}

func (c *pool) cause() error { return context.Cause(c.ctx) }

func (c *pool) stopped() bool { return c.ctx.Err() != nil }

// each calls f(0) to f(n-1), and returns when all calls have.
func (c *pool) each(n int, f func(int)) {
	var (
		next    atomic.Int64
		helpers sync.WaitGroup
		work    func()
	)
	work = func() {
		for i := int(next.Add(1) - 1); i < n && !c.stopped(); i = int(next.Add(1) - 1) {
			if busy := c.running.Load(); i+1 < n && busy < c.limit && c.running.CompareAndSwap(busy, busy+1) {
				helpers.Go(func() {
					work()
					c.running.Add(-1)
				})
			}
			f(i)
		}
	}
	work()
	c.running.Add(-1) // another may work while this one waits
	helpers.Wait()
	c.running.Add(1)
}
