package daemon

import (
	"sync"
	"time"
)

// callSet is the set of running calls.
type callSet struct {
	mu sync.Mutex
	// running holds the calls. Its value is true for one that quiesce has waited for in
	// vain.
	running  map[*Call]bool
	lastUsed time.Time
	// answering counts calls whose clients are still to get the result.
	answering sync.WaitGroup
}

func (r *callSet) add(c *Call) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.running == nil {
		r.running = map[*Call]bool{}
	}
	r.running[c] = false
	r.answering.Add(1)
}

// finish removes c, and only then calls answer, after which its client may send another
// command.
func (r *callSet) finish(c *Call, answer func()) {
	defer r.answering.Done()
	r.mu.Lock()
	delete(r.running, c)
	r.lastUsed = time.Now()
	r.mu.Unlock()
	answer()
}

// touch restarts the time for which the daemon has been idle.
func (r *callSet) touch() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lastUsed = time.Now()
}

func (r *callSet) idleFor() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.running) > 0 {
		return 0
	}
	return time.Since(r.lastUsed)
}

// quiesce ends all calls if that loses no work, and reports whether it did. It waits a
// little for the finite calls, and then cancels the endless ones. No call is waited for
// twice.
func (r *callSet) quiesce(why error) bool {
	if r.some(func(c *Call) bool { return r.running[c] }) {
		return false
	}
	if r.await(finishTime, finite) && r.cancel(why) {
		return true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for c := range r.running {
		r.running[c] = finite(c) || c.ctx.Err() != nil
	}
	return false
}

// drain ends every call, and reports whether they all obeyed.
func (r *callSet) drain(why error) bool {
	r.await(finishTime, finite)
	if !r.cancel(why) {
		return false
	}
	r.answering.Wait()
	return true
}

// cancel cancels every call, and reports whether they all ended in time.
func (r *callSet) cancel(why error) bool {
	r.mu.Lock()
	for c := range r.running {
		c.cancel(why)
	}
	r.mu.Unlock()
	return r.await(cancelTime, func(*Call) bool { return true })
}

// await reports whether the calls that match ended within limit.
func (r *callSet) await(limit time.Duration, match func(*Call) bool) bool {
	for deadline := time.Now().Add(limit); r.some(match); time.Sleep(retryEvery) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

func (r *callSet) some(match func(*Call) bool) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for c := range r.running {
		if match(c) {
			return true
		}
	}
	return false
}

// finite reports whether a call ends by itself: see [Call.Endless].
func finite(c *Call) bool { return !c.endless.Load() }
