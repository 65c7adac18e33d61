package remote

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/blocks/remote/layout"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const (
	// gather is how long changes wait for more, since each push costs requests.
	gather     = time.Second
	auditEvery = 24 * time.Hour
	// Failures are tried again ever more seldom, up to five polls apart within these bounds.
	leastPatience = 10 * time.Second
	mostPatience  = 5 * time.Minute
)

// Sync exchanges in both directions. Timeout, if above zero, bounds the wait for a first answer.
func (r *Remote) Sync(ctx context.Context, timeout time.Duration) error {
	err := r.probe(ctx, timeout)
	if err == nil {
		err = r.exchange(ctx, insist)
	}
	if ctx.Err() == nil {
		r.noteOutcome(err)
	}
	if err == nil && len(r.carried()) == 0 {
		return r.shutOut()
	}
	return r.explain(err)
}

// shutOut returns an error if the remote is meant for a view that has removed this member.
func (r *Remote) shutOut() error {
	for _, id := range r.saved().Views {
		if l := r.set.Registry.Lineage(id); l != nil && r.set.InUse(l) && !l.View().Reads(r.set.Self()) {
			return fault.Denied.Errorf("the remote %s no longer carries the view %q, which does not list this home", r.name, l.View().Name).
				WithHint("ask its owner to add this home again, or run `ivy view rm %s`", id.Short())
		}
	}
	return nil
}

func (r *Remote) probe(ctx context.Context, timeout time.Duration) error {
	if timeout <= 0 || r.set.Net.Offline() {
		return nil
	}
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	_, err := r.storage().List(limited, layout.Heads)
	if err != nil && limited.Err() != nil && ctx.Err() == nil {
		return fault.Unreachable.Errorf("no answer in %s", timeout)
	}
	return err
}

// Pull takes in what is new there.
func (r *Remote) Pull(ctx context.Context) error {
	err := r.refresh(ctx, glance)
	if err == nil {
		err = r.pull(ctx, glance)
	}
	return r.explain(err)
}

// inspect is a refresh that also looks for missing files, unless it is a glance.
func (r *Remote) inspect(ctx context.Context, how care) error {
	if err := r.refresh(ctx, how); err != nil || how == glance {
		return err
	}
	return r.audit(ctx)
}

func (r *Remote) exchange(ctx context.Context, how care) error {
	if err := r.inspect(ctx, how); err != nil {
		return err
	}
	pullErr := r.pull(ctx, how)
	if pullErr != nil && !isDamage(pullErr) {
		return pullErr
	}
	if err := r.takeFirstView(); err != nil {
		return err
	}
	return cmp.Or(r.push(ctx, how), pullErr)
}

// takeFirstView has a remote that was added to an empty home carry the view that it has since made.
func (r *Remote) takeFirstView() error {
	views := r.set.Views()
	i := slices.IndexFunc(views, func(v blocks.View) bool { return v.Current })
	if len(r.saved().Views) > 0 || i < 0 {
		return nil
	}
	return r.update(func(state *saved) { state.carry(views[i].ID()) })
}

// noteOutcome keeps an error for the status.
func (r *Remote) noteOutcome(err error) {
	if err == nil {
		r.failure.Store(nil)
		return
	}
	if r.failure.Swap(new(r.explain(err))) == nil {
		r.set.Log.Warn("cannot exchange with a remote", "remote", r.name, "error", err)
	}
}

// Behind reports whether the home has changes that it has not found there.
func (r *Remote) Behind() bool {
	if len(r.saved().Views) == 0 {
		return len(r.set.Views()) > 0
	}
	said := r.said()
	return r.Status().Unsent > 0 || slices.ContainsFunc(r.carried(), func(l *refs.Lineage) bool {
		return !slices.ContainsFunc(said, func(v layout.View) bool { return v.Lineage == l.ID() && len(v.Lists) == len(l.ViewBlocks()) })
	})
}

// Sent returns the records of a view that were found there. After a loss that is none, until
// a push has looked again.
func (r *Remote) Sent(view objects.ID) refs.Vector {
	if r.inDoubt() {
		return nil
	}
	return r.saved().sentOf(view)
}

func (r *Remote) inDoubt() bool { return r.settled.Load() != r.damage.count() }

// mendIfInDoubt has the background send again what a read has found to be lost.
func (r *Remote) mendIfInDoubt() {
	if r.inDoubt() {
		r.wake.Send()
	}
}

// schedule is when the background work of a remote is due.
type schedule struct {
	polled, audited, retry time.Time
	backoff                worker.Backoff
}

// run pushes when the home has changed, and polls.
func (r *Remote) run(ctx context.Context) {
	var s schedule
	worker.Loop{Wake: r.wake, Debounce: gather}.Run(ctx, func(ctx context.Context) time.Time { return r.round(ctx, &s) })
}

func (r *Remote) round(ctx context.Context, s *schedule) (next time.Time) {
	if r.set.Net.Offline() {
		return next
	}
	if time.Now().Before(s.retry) && r.failure.Load() != nil {
		return s.retry
	}
	poll := r.set.Poll()
	due := poll > 0 && time.Since(s.polled) >= poll
	if due || r.Behind() || r.failure.Load() != nil {
		s.polled = time.Now()
		err := r.exchangeInBackground(ctx, s)
		if ctx.Err() != nil {
			return next
		}
		r.noteOutcome(err)
		if err != nil {
			s.retry = s.backoff.Next(patience(err, poll))
			return s.retry
		}
		s.backoff.Reset()
	}
	if poll > 0 {
		next = s.polled.Add(poll)
	}
	if r.Behind() { // others' changes were left to them
		next = worker.Sooner(next, time.Now().Add(courtesy))
	}
	return next
}

func (r *Remote) exchangeInBackground(ctx context.Context, s *schedule) error {
	// Files that were missing may have come since, with no new head to say so.
	if failure := r.failure.Load(); failure != nil && isDamage(*failure) {
		return r.exchange(ctx, insist)
	}
	if time.Since(s.audited) >= auditEvery {
		if err := r.inspect(ctx, insist); err != nil {
			return err
		}
		s.audited = time.Now()
	}
	return r.exchange(ctx, glance)
}

// patience returns the longest wait between tries. Looking for a disk costs nothing.
func patience(err error, poll time.Duration) time.Duration {
	if poll == 0 {
		poll = mostPatience
	}
	if errors.Is(err, backend.ErrAbsent) {
		return min(poll, leastPatience)
	}
	return min(max(5*poll, leastPatience), mostPatience)
}
