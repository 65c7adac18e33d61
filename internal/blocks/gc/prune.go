// Package gc frees the blocks that nothing needs: leftovers of interrupted work
// and, under a retention rule, the old contents of files. Records always stay, so
// the logs still verify.
//
// Where it is unsure, it keeps. In particular it believes no member's clock about
// how long ago something was replaced.
package gc

import (
	"context"
	"fmt"
	"sync"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Collector is safe for concurrent use, and runs one collection at a time.
type Collector struct {
	registry *refs.Registry
	store    *objects.Store
	turn     chan struct{}

	mu      sync.Mutex // guards the fields below
	writers map[*time.Time]bool
	freed   map[short]bool // by collections since the start; nil before the first
}

// New returns the collector of a home, having cleared up after one that was cut short.
func New(registry *refs.Registry) (*Collector, error) {
	c := &Collector{registry: registry, store: registry.Store(), turn: make(chan struct{}, 1), writers: map[*time.Time]bool{}}
	return c, c.mend()
}

// Hold keeps all that is stored from now on, until release is called. It is for
// work that stores contents some time before a record names them.
func (c *Collector) Hold() (release func()) {
	began := new(time.Now())
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writers[began] = true
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.writers, began)
	}
}

// longestHold also has [Collector.Admit] look closely from now on.
func (c *Collector) longestHold() (longest time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.freed == nil {
		c.freed = map[short]bool{}
	}
	for began := range c.writers {
		longest = max(longest, time.Since(*began)+time.Second)
	}
	return longest
}

// View is a view that the home can read.
type View struct {
	Tree *tree.Tree
	// Self is this home's key. Only its rules and the owner's count.
	Self refs.Key
	// Lagging returns what each member holds who is behind, and may yet build on it.
	Lagging func(*tree.State) ([]refs.Vector, error)
	// Fetch, if set, gets a block from a peer.
	Fetch func(objects.ID) error
}

// Options adjust [Collector.Collect].
type Options struct {
	DryRun bool
	// Grace spares what was stored, or replaced, this recently.
	Grace time.Duration
	// Open returns nil for a view that the home cannot read. All of that is kept.
	Open func(*refs.Lineage) *View
	// Holds reports whether a block is kept for others.
	Holds func(objects.ID) bool
	// Quiet returns at a moment when no transfer is under way.
	Quiet func(context.Context) error
}

// Report says what a collection freed, or would free.
type Report struct {
	objects.Swept
	Versions int
	// Released counts the bytes given up on storage nodes, which is the caller's job.
	Released int64
	// Ignored lists the members whose retention rules do not count here.
	Ignored []string
	// Spent reports whether a block belongs only to versions that were let go.
	Spent func(objects.ID) bool
}

// Collect frees what no view, tag, open conflict or retention rule needs. It runs
// beside reads and writes, and may be stopped at any moment.
func (c *Collector) Collect(ctx context.Context, opts Options) (Report, error) {
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return Report{}, ctx.Err()
	}
	mark := c.store.BeginMark()
	defer mark.End()
	held := c.longestHold()
	// What a transfer stored before the mark has no head yet.
	if err := opts.Quiet(ctx); err != nil {
		return Report{}, err
	}
	m, spent := c.newMarker(ctx), c.newMarker(ctx)
	var report Report
	var old []version
	for _, l := range c.registry.Lineages() {
		p := &plan{Collector: c, marker: m, spent: spent, lineage: l, view: opts.Open(l), grace: opts.Grace}
		dropped, err := p.run()
		if objects.IsLost(err) {
			return report, fault.Failure.Errorf("nothing is freed while the view %q is damaged: %w", l.View().Name, err).WithHint("run `ivy check --fix`")
		}
		if err != nil {
			return report, fmt.Errorf("nothing was freed: %w", err)
		}
		old = append(old, dropped...)
		report.Ignored = append(report.Ignored, p.ignored...)
	}
	report.Spent = func(id objects.ID) bool { return spent.has(id) && !m.has(id) }
	s := &sweeper{Collector: c, marker: m, opts: opts, held: held}
	var err error
	report.Versions, err = s.prepare(old)
	if err == nil {
		report.Swept, err = s.sweep(mark)
	}
	return report, err
}

// Needed reports which blocks of a view its rules keep at the least, with no grace
// and nobody behind. If that cannot be worked out, it is all of them.
func (c *Collector) Needed(ctx context.Context, l *refs.Lineage, view *View) func(objects.ID) bool {
	if view != nil {
		view.Lagging, view.Fetch = func(*tree.State) ([]refs.Vector, error) { return nil, nil }, nil
	}
	m := c.newMarker(ctx)
	dropped, err := (&plan{Collector: c, marker: m, spent: c.newMarker(ctx), lineage: l, view: view}).run()
	spare := map[objects.ID]bool{}
	for _, v := range dropped {
		spare[v.content.Block] = err == nil && !m.has(v.content.Block)
	}
	return func(id objects.ID) bool { return !spare[id] }
}
