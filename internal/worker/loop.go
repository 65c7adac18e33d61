package worker

import (
	"context"
	"time"
)

// Signal wakes one waiter. Signals that are sent while nobody waits count as one.
type Signal chan struct{}

// NewSignal returns a signal that has not been sent.
func NewSignal() Signal { return make(Signal, 1) }

// Send never blocks.
func (s Signal) Send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Loop says when a piece of work runs.
type Loop struct {
	// Wake, if set, has the work run before its time.
	Wake Signal
	// Debounce is the wait after a signal, so that a burst of them leads to one run.
	Debounce time.Duration
}

// Run calls work at once, and then whenever the loop is woken or the time that work
// last returned has come. The zero time means never. Run returns when ctx ends.
func (l Loop) Run(ctx context.Context, work func(context.Context) (next time.Time)) {
	for ctx.Err() == nil {
		l.wait(ctx, work(ctx))
	}
}

func (l Loop) wait(ctx context.Context, until time.Time) {
	var due <-chan time.Time
	if !until.IsZero() {
		due = time.After(time.Until(until))
	}
	select {
	case <-ctx.Done():
	case <-due:
	case <-l.Wake:
		Sleep(ctx, l.Debounce)
	}
}

// Every calls work after each interval, until ctx ends.
func Every(ctx context.Context, interval time.Duration, work func(context.Context)) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			work(ctx)
		}
	}
}

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	if d > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(d):
		}
	}
	return ctx.Err() == nil
}

// Elapsed is [time.Since] with the time that the machine slept, which a monotonic clock may
// leave out.
func Elapsed(since time.Time) time.Duration {
	return max(time.Since(since), time.Now().Round(0).Sub(since))
}

// Sooner returns the earlier of two times, where the zero time means never.
func Sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Backoff spaces out the tries of work that keeps failing. Its zero value has seen
// no failure.
type Backoff struct{ wait time.Duration }

// Next returns when to try again: after a second, then twice as long each time, up to limit.
func (b *Backoff) Next(limit time.Duration) time.Time {
	b.wait = min(max(2*b.wait, time.Second), limit)
	return time.Now().Add(b.wait)
}

// Failing reports whether Next was called since the last Reset.
func (b *Backoff) Failing() bool { return b.wait > 0 }

// Reset notes a success.
func (b *Backoff) Reset() { b.wait = 0 }
