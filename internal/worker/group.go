// Package worker runs background work: goroutines that end together, and loops that
// act when they are woken or when their time has come.
package worker

import (
	"context"
	"sync"
)

// Group is a set of goroutines that share one context. It is safe for concurrent use.
type Group struct {
	ctx    context.Context
	cancel context.CancelFunc

	mu      sync.Mutex // keeps Go from starting a goroutine that Stop would not wait for
	running sync.WaitGroup
}

// NewGroup returns a group whose context ends with parent, or when it is stopped.
func NewGroup(parent context.Context) *Group {
	ctx, cancel := context.WithCancel(parent)
	return &Group{ctx: ctx, cancel: cancel}
}

// Context returns the context that the group's goroutines get.
func (g *Group) Context() context.Context { return g.ctx }

// Go starts work, and reports whether it did. A group that was cancelled starts nothing.
func (g *Group) Go(work func(context.Context)) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() != nil {
		return false
	}
	g.running.Go(func() { work(g.ctx) })
	return true
}

// Cancel tells the goroutines to end, and does not wait for them.
func (g *Group) Cancel() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.cancel()
}

// Stop tells the goroutines to end, and waits until they have.
func (g *Group) Stop() {
	g.Cancel()
	g.running.Wait()
}

// StopWithParent waits until the group's context ends, and then for its goroutines. Run in
// the parent's group, it has that one's Stop wait for these too.
func (g *Group) StopWithParent(context.Context) {
	<-g.ctx.Done()
	g.Stop()
}
