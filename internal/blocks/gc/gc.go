// Package gc frees the blocks that nothing needs: leftovers of interrupted work and,
// under a retention rule, the old contents of files. Records always stay, so the logs
// still verify.
//
// Where it is unsure, it keeps. In particular it believes no member's clock about how
// long ago something was replaced.
package gc

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Collector is safe for concurrent use, and runs one collection at a time.
type Collector struct {
	registry *refs.Registry
	keeper   *residency.Keeper
	store    *objects.Store
	running  worker.Lock
}

// New returns the collector of a home.
func New(registry *refs.Registry, keeper *residency.Keeper) *Collector {
	return &Collector{registry: registry, keeper: keeper, store: registry.Store(), running: worker.NewLock()}
}

// View is a view that the home can read.
type View struct {
	Tree *tree.Tree
	// Self is this home's key. Only its rules and the owner's count.
	Self refs.Key
	// Kept are states that stay whole as tagged ones do, by the reason for each.
	Kept map[string]refs.Vector
	// Lagging, if set, returns what each member holds who is behind, and may yet build on it.
	Lagging func(*tree.State) ([]refs.Vector, error)
	// Peers, if set, tells of content that the home lacks.
	Peers Peers
}

// Peers is what a collection asks of other machines. A [fetch.Fetcher] is one.
type Peers interface {
	Lists(context.Context, []objects.Content) error
	Locate(context.Context, []objects.Content, fetch.Search) ([]fetch.Whereabouts, error)
}

// Options adjust [Collector.Collect].
type Options struct {
	DryRun bool
	// Explain fills in [Report.Verdicts].
	Explain bool
	// Zone says where a day ends, for daily rules. Nil is this process's.
	Zone *time.Location
	// Grace spares what was stored, or replaced, this recently.
	Grace time.Duration
	// Open returns nil for a view that the home cannot read. All of that is kept.
	Open func(*refs.Lineage) *View
	// Holds reports whether a block is kept for others.
	Holds func(objects.ID) bool
	// Release, if set, gives up on storage nodes the blocks that keep turns down, and
	// returns their bytes.
	Release func(ctx context.Context, keep func(objects.ID) bool) (int64, error)
	// ReleaseRemotes, if set, does the same on remotes. Goes reports whether a block belongs only
	// to versions that are pruned, as far as the home has their lists.
	ReleaseRemotes func(ctx context.Context, goes, needed func(objects.ID) bool) (int64, error)
}

// Report says what a collection freed, or would free.
type Report struct {
	objects.Swept
	Versions int
	// Released counts the bytes given up on storage nodes and remotes.
	Released int64
	// Ignored lists the members whose retention rules do not count here.
	Ignored []string
	// Unreadable lists the paths that keep old versions against their rule, because
	// nobody who answers has all of a version that has to stay.
	Unreadable []tree.Path
	// Verdicts are on the versions that their rules would free.
	Verdicts []Verdict
}

// collection is one run of [Collector.Collect].
type collection struct {
	*Collector
	Options
	freeing *residency.Freeing
	needed  *marker
	pruned  *marker // the blocks of the versions that go
}

// Collect frees what no view, tag, open conflict, retention rule or promise needs. It
// runs beside reads and writes, and may be stopped at any moment.
func (c *Collector) Collect(ctx context.Context, opts Options) (report Report, err error) {
	if err := c.running.Acquire(ctx); err != nil {
		return report, err
	}
	defer c.running.Release()
	run := &collection{Collector: c, Options: opts, needed: c.newMarker(ctx), pruned: c.newMarker(ctx)}
	run.freeing = c.keeper.BeginFreeing(residency.Unneeded)
	defer run.freeing.End()

	var old []version
	var reasons map[objects.ID]Reason
	if opts.Explain {
		reasons = map[objects.ID]Reason{}
	}
	for _, l := range c.registry.Lineages() {
		p := &plan{Collector: c, marker: run.needed, lineage: l, view: opts.Open(l), grace: opts.Grace, zone: opts.Zone, reasons: reasons}
		versions, err := p.run()
		if err == nil {
			err = run.markPruned(ctx, p.view, versions)
		}
		if objects.IsLost(err) {
			return report, fault.Failure.Errorf("nothing is freed while the view %q is damaged: %w", l.View().Name, err).WithHint("run `ivy check --fix`")
		}
		if err != nil {
			return report, fmt.Errorf("nothing was freed: %w", err)
		}
		old = append(old, versions...)
		report.Verdicts = append(report.Verdicts, p.verdicts...)
		report.Ignored = append(report.Ignored, p.ignored...)
		report.Unreadable = append(report.Unreadable, p.unreadable...)
	}
	report.Verdicts = run.explain(report.Verdicts, reasons)
	report.Versions, err = run.notePruned(old)
	if err != nil {
		return report, err
	}
	// The nodes come first: afterwards the lists that tell which blocks to release are gone.
	var releaseErr error
	if !opts.DryRun && opts.Release != nil {
		report.Released, releaseErr = opts.Release(ctx, func(id objects.ID) bool { return !run.goes(id) })
	}
	if !opts.DryRun && opts.ReleaseRemotes != nil {
		bytes, err := opts.ReleaseRemotes(ctx, run.goes, run.isNeeded)
		report.Released += bytes
		releaseErr = errors.Join(releaseErr, err)
	}
	report.Swept, err = run.sweep(ctx)
	return report, errors.Join(err, releaseErr)
}

// markPruned finds the blocks of the versions that go. Those that the home lacks matter
// only to storage nodes.
func (c *collection) markPruned(ctx context.Context, view *View, versions []version) error {
	var contents []objects.Content
	for _, v := range versions {
		if !c.keeper.Gone(v.content.Block) {
			contents = append(contents, v.content)
		}
	}
	if len(contents) > 0 && c.Release != nil && view.Peers != nil {
		if err := view.Peers.Lists(ctx, contents); err != nil {
			return err
		}
	}
	for _, v := range versions {
		if _, err := c.pruned.content(v.content); err != nil {
			return err
		}
	}
	return nil
}

// goes reports whether a block belongs only to versions that are pruned.
func (c *collection) goes(id objects.ID) bool {
	return c.pruned.has(id) && !c.isNeeded(id)
}

func (c *collection) isNeeded(id objects.ID) bool { return c.needed.has(id) || c.freeing.Promised(id) }

// Prunable reports which top blocks belong only to versions that a view's rules let go,
// with no grace and nobody behind. If that cannot be worked out, it is none.
func (c *Collector) Prunable(ctx context.Context, t *tree.Tree, self refs.Key) func(top objects.ID) bool {
	needed := c.newMarker(ctx)
	p := &plan{Collector: c, marker: needed, lineage: t.Lineage(), view: &View{Tree: t, Self: self}}
	versions, err := p.run()
	prunable := map[objects.ID]bool{}
	for _, v := range versions {
		prunable[v.content.Block] = err == nil && !needed.has(v.content.Block)
	}
	return func(top objects.ID) bool { return prunable[top] }
}
