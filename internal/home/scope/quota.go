package scope

import (
	"sync"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/units"
)

const (
	// maxPendingNames bounds the memory for the steps of a stranger's changes in progress.
	maxPendingNames = 128 << 20
	// stepOverhead is about what a step takes in memory besides its names.
	stepOverhead = 400
	// An empty file costs the issuer a record and no bytes, so a limit on bytes also allows
	// only minSteps, and one more for each bytesPerStep.
	minSteps     = 1000
	bytesPerStep = 256
	// What a failed or repeated upload stored stays until gc. It may reach spareFactor times
	// the limit, and minSpare.
	spareFactor = 4
	minSpare    = 256 << 20
)

// Usage is what a stranger's changes have cost so far.
type Usage struct {
	Bytes int64 `cbor:"1,keyasint,omitempty"`
	Steps int64 `cbor:"2,keyasint,omitempty"`
}

// Quota bounds what a stranger writes, in all their changes together.
type Quota struct {
	// Max is a number of bytes, or nil for no limit.
	Max *int64
	// Save is called after each change that has cost something under a limit.
	Save func()

	mu      sync.Mutex
	used    Usage
	pending cost
	wasted  int64
}

// cost is what a change in progress has taken of a quota.
type cost struct {
	Usage
	names int64
}

// Used returns what has been written.
func (q *Quota) Used() Usage {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.used
}

// Resume starts q at what an earlier daemon has counted.
func (q *Quota) Resume(used Usage) { q.used = used }

// claim is the share of one change in a quota, which may be nil.
type claim struct {
	quota *Quota
	taken cost
	// stored is how many bytes went into the store.
	stored int64
}

func (c *claim) take(more cost) error {
	q := c.quota
	if q == nil {
		return nil
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.pending.names+more.names > maxPendingNames {
		return plain{fault.Usage.Errorf("the changes in progress through this link have more than %s of names", units.FormatSize(maxPendingNames))}
	}
	if q.Max != nil {
		limit := *q.Max
		switch {
		case more.Bytes > limit-q.used.Bytes-q.pending.Bytes:
			return exceeded("the link may write %s in all, and has %s left", units.FormatSize(limit), units.FormatSize(limit-q.used.Bytes))
		case q.used.Steps+q.pending.Steps+more.Steps > minSteps+limit/bytesPerStep:
			return exceeded("the link may change %s in all", units.Count(int(minSteps+limit/bytesPerStep), "path"))
		case more.Bytes > 0 && (q.wasted-minSpare)/spareFactor > limit:
			return exceeded("too many uploads through the link have failed")
		}
	}
	q.pending.add(more, 1)
	c.taken.add(more, 1)
	return nil
}

func (c *cost) add(other cost, sign int64) {
	c.Bytes += sign * other.Bytes
	c.Steps += sign * other.Steps
	c.names += sign * other.names
}

// settle ends the claim, of which spent is used for good.
func (c *claim) settle(spent Usage) {
	q := c.quota
	if q == nil {
		return
	}
	q.mu.Lock()
	q.pending.add(c.taken, -1)
	q.used.Bytes += spent.Bytes
	q.used.Steps += spent.Steps
	q.wasted += max(0, c.stored-spent.Bytes)
	q.mu.Unlock()
	if q.Max != nil && spent != (Usage{}) {
		q.Save()
	}
}

func exceeded(format string, args ...any) error {
	why := fault.Denied.Errorf(format, args...)
	return plain{fault.Denied.Errorf("%w: %w", syscall.EDQUOT, why).WithHint("ask its issuer for another link")}
}
