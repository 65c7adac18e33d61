package mount

import (
	"context"
	"sync"
	"time"

	"example.org/ivy/internal/worker"
)

// call is one request of the kernel's, while it is under way.
type call struct {
	kind   callKind
	caller thread
	ctx    context.Context
	cancel func()
}

// watch ends c once its caller is to stop.
func (c *call) watch() {
	began := time.Now()
	for worker.Sleep(c.ctx, signalPoll) {
		if c.kind.endsFor(c.caller, time.Since(began)) {
			c.cancel()
		}
	}
}

// calls finds the slow ones among a mount's calls. A timer for each would wake another thread
// for each, which takes longer than most calls do.
type calls struct {
	mu      sync.Mutex
	recent  map[*call]struct{} // begun since the last look, and not ended
	busy    bool               // any has begun since then
	looking bool               // the next look is due
}

func (all *calls) add(c *call) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.recent == nil {
		all.recent = map[*call]struct{}{}
	}
	all.recent[c] = struct{}{}
	all.busy = true
	if !all.looking {
		all.looking = true
		time.AfterFunc(signalPoll, all.look)
	}
}

func (all *calls) remove(c *call) {
	all.mu.Lock()
	defer all.mu.Unlock()
	delete(all.recent, c)
}

// look has each call that is still under way watched. An idle mount stops looking.
func (all *calls) look() {
	all.mu.Lock()
	defer all.mu.Unlock()
	for c := range all.recent {
		go c.watch()
	}
	clear(all.recent)
	all.looking = all.busy
	all.busy = false
	if all.looking {
		time.AfterFunc(signalPoll, all.look)
	}
}
