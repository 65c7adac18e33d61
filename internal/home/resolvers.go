package home

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/view/resolver"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// The families of settings that register resolvers. A pattern completes the name.
const (
	settingResolver     = "resolver."
	settingAutoResolver = "autoresolver."
)

// resolverDebounce lets a burst of records arrive whole, and bounds the cost of a
// steady stream.
const resolverDebounce = 200 * time.Millisecond

// resolverRetryLimit bounds the wait before a resolver that has failed runs again.
const resolverRetryLimit = time.Hour

// ResolverSettings returns the settings that register resolvers.
func ResolverSettings() []config.Setting {
	return []config.Setting{
		{Name: settingResolver, Help: "what `ivy resolve` runs for the paths that match the rest of the name: merge, union or a command", Check: resolver.Check},
		{Name: settingAutoResolver, Help: "a resolver that also runs by itself, as conflicts arrive", Check: resolver.Check},
	}
}

// resolvers returns those that the settings register.
func (h *Home) resolvers() resolver.Rules {
	return resolver.NewRules(h.config.Family(settingResolver), h.config.Family(settingAutoResolver))
}

// AutoResolver runs the resolvers that are registered to run as conflicts arrive, and closes
// the conflicts whose sides have the same bytes.
type AutoResolver struct {
	home    *Home
	workers *worker.Group
	busy    atomic.Bool

	// Only the worker uses this. It is by lineage.
	views map[objects.ID]*resolverProgress
}

// resolverProgress is how far the resolvers have come with one view.
type resolverProgress struct {
	version uint64
	// due is when to look again although nothing has changed. Zero is never.
	due      time.Time
	backoff  worker.Backoff
	failures map[resolverInput]resolverFailure
}

// resolverFailure is a resolver's failure with one input.
type resolverFailure struct {
	// retry is zero if the same input would fail in the same way.
	retry   time.Time
	backoff worker.Backoff
}

// resolverInput is a resolver with one state of a conflict.
type resolverInput struct {
	path            tree.Path
	resolver, sides string
}

// StartAutoResolver watches the home's views until the result is closed.
func (h *Home) StartAutoResolver() *AutoResolver {
	a := &AutoResolver{
		home: h, workers: worker.NewGroup(context.Background()),
		views: map[objects.ID]*resolverProgress{},
	}
	a.watch(a.resolveAll)
	a.watch(h.newEqualizer().run)
	return a
}

// watch runs work after each change to the home's views.
func (a *AutoResolver) watch(work func(context.Context) time.Time) {
	loop := worker.Loop{Wake: worker.NewSignal(), Debounce: resolverDebounce}
	a.home.registry.Watch(func(*refs.Lineage) { loop.Wake.Send() })
	a.home.watchNames(loop.Wake.Send)
	a.workers.Go(func(ctx context.Context) {
		worker.Sleep(ctx, resolverDebounce) // the command that started the daemon goes first
		loop.Run(ctx, work)
	})
}

// resolvable returns the views in which the home closes conflicts unasked.
func (h *Home) resolvable() (views []*refs.Lineage) {
	for _, l := range h.registry.Lineages() {
		if l.View().Member(h.Key()).Role == refs.Writer && h.InUse(l) && h.Successor(l.ID()).IsZero() {
			views = append(views, l)
		}
	}
	return views
}

// Busy reports whether a resolver is at work.
func (a *AutoResolver) Busy() bool { return a.busy.Load() }

// Close stops any command, and waits for it.
func (a *AutoResolver) Close() error {
	a.workers.Stop()
	return nil
}

// resolveAll returns when the next retry is due.
func (a *AutoResolver) resolveAll(ctx context.Context) (next time.Time) {
	rules := a.home.resolvers()
	if !slices.ContainsFunc(rules, func(r resolver.Rule) bool { return r.Auto }) {
		return next
	}
	a.busy.Store(true)
	defer a.busy.Store(false)
	for _, l := range a.home.resolvable() {
		p, seen := a.views[l.ID()]
		if !seen {
			p = &resolverProgress{}
			a.views[l.ID()] = p
		}
		if !seen || p.version != l.Version() || isDue(p.due) {
			a.attempt(ctx, l, rules, p)
		}
		next = worker.Sooner(next, p.due)
	}
	return next
}

func isDue(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }

func (a *AutoResolver) attempt(ctx context.Context, l *refs.Lineage, rules resolver.Rules, p *resolverProgress) {
	p.version = l.Version()
	p.due = time.Time{}
	if err := a.resolveView(ctx, l, rules); err == nil {
		p.backoff.Reset()
	} else if ctx.Err() == nil {
		a.home.log.Warn("cannot run resolvers", "view", l.ID(), "error", err)
		p.due = worker.Sooner(p.due, p.backoff.Next(resolverRetryLimit))
	}
}

func (a *AutoResolver) resolveView(ctx context.Context, l *refs.Lineage, rules resolver.Rules) error {
	v, err := a.home.OpenView(l)
	if err != nil {
		return err
	}
	s, err := v.Tree.State(ctx)
	if err != nil {
		return err
	}
	open, err := conflict.List(s, "/")
	if err != nil || len(open) == 0 {
		a.views[l.ID()].failures = nil
		return err
	}
	change := v.NewChange(WriteOptions{Message: "resolved automatically", Async: true, OwnBase: true})
	defer change.Close()
	joined := a.join(ctx, v, s, open, rules)
	if len(joined) == 0 {
		return nil
	}
	_, err = change.Commit(ctx, func(tx *tree.Txn) error {
		for i, c := range open {
			content, ok := joined[i]
			if !ok {
				continue
			}
			still, err := c.OpenIn(tx.State)
			if err == nil && still {
				err = c.Replace(ctx, tx, content)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	return err
}

// join runs the resolvers, and returns what they made by each conflict's index in open.
func (a *AutoResolver) join(ctx context.Context, v *View, s *tree.State, open []conflict.Conflict, rules resolver.Rules) map[int]objects.Content {
	r := resolver.Resolver{Tree: v.Tree, State: s, Vault: v.Vault(ctx, 0), Run: resolver.RunUnattended, Dir: v.Home.dir}
	progress := a.views[v.Key()]
	failures, joined := map[resolverInput]resolverFailure{}, map[int]objects.Content{}
	for i, c := range open {
		rule, ok := rules.OnArrival(c.Path)
		// Members whose resolvers disagree would otherwise answer each other for ever.
		hasEdit := slices.ContainsFunc(c.Sides, func(s conflict.Side) bool { return !s.Resolution })
		if !ok || !c.HasContents() || !hasEdit {
			continue
		}
		key := resolverInput{path: c.Path, resolver: rule.Resolver}
		for side := range c.Sides {
			content, _ := c.Content(ctx, side) // Join meets the same error
			key.sides += string(content.Sum[:])
		}
		failure, failed := progress.failures[key]
		if !failed || isDue(failure.retry) {
			content, err := r.Join(ctx, c, rule.Resolver)
			if err == nil {
				joined[i] = content
				continue
			}
			if ctx.Err() == nil {
				a.home.log.Warn("a conflict stays open", "path", c.Path, "pattern", rule.Pattern, "reason", err)
			}
			failure.note(rule, err)
		}
		failures[key] = failure
		progress.due = worker.Sooner(progress.due, failure.retry)
	}
	progress.failures = failures
	return joined
}

// note sets the next try. A command may fail for a passing reason, and so may a read, but
// what a built-in resolver has declined it would decline again.
func (f *resolverFailure) note(rule resolver.Rule, err error) {
	f.retry = f.backoff.Next(resolverRetryLimit)
	if resolver.IsDeclined(err) && (rule.Resolver == resolver.Merge || rule.Resolver == resolver.Union) {
		f.retry = time.Time{}
	}
}
