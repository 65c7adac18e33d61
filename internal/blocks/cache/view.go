package cache

import (
	"context"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

const refIntent = "keep/" // + lineage

// intent is what a home has been told to keep of a view.
type intent struct {
	Pins []pin `cbor:"1,keyasint,omitempty"`
	// Dropped and Demoted are set once the user, or a policy, has given content up.
	Dropped bool `cbor:"2,keyasint,omitempty"`
	Demoted bool `cbor:"3,keyasint,omitempty"`
}

// view is the part of one view that the home holds.
type view struct {
	*Service
	tree    *tree.Tree
	rates   *accessRates
	changes changeLog

	// turn is held by whoever fetches for pins, or frees. It guards the next three.
	turn      chan struct{}
	keptUnder string // the pins and rules under which all was last complete
	retry     worker.Backoff
	demotion  demotion

	mu     sync.Mutex // guards the rest
	stored intent
	yield  context.CancelFunc // ends the background's turn
	queued int                // commands that wait for a turn
}

// hasWork reports whether a view needs background work even while nobody uses it.
func hasWork(store *objects.Store, lineage objects.ID) bool {
	o, err := loadIntent(store, lineage)
	return err != nil || len(o.Pins) > 0 || o.Demoted || loadAccessRates(store, lineage).anyInterest()
}

func loadIntent(store *objects.Store, lineage objects.ID) (intent, error) {
	stored, err := store.Refs(refIntent + string(lineage[:]))
	if len(stored) == 0 {
		return intent{}, err
	}
	return codec.Decode[intent](stored[0].Value)
}

func (s *Service) view(l *refs.Lineage) (*view, error) {
	t, err := s.Tree(l)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.views[l.ID()]; r != nil {
		return r, nil
	}
	stored, err := loadIntent(s.Store, l.ID())
	if err != nil {
		return nil, err
	}
	r := &view{Service: s, tree: t, stored: stored, rates: loadAccessRates(s.Store, l.ID()), turn: make(chan struct{}, 1)}
	s.views[l.ID()] = r
	s.changed.Send()
	return r, nil
}

// name returns what the home calls the view.
func (r *view) name() string {
	for _, v := range r.Views() {
		if v.Lineage == r.tree.Lineage() {
			return v.Name
		}
	}
	return r.tree.Lineage().View().Name
}

func (r *view) lazy() bool { return r.Net.Lazy(r.tree.Lineage()) }

func (r *view) intent() intent {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.stored
}

// setIntent changes the intent durably.
func (r *view) setIntent(change func(*intent)) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	o, lineage := r.stored, r.tree.Lineage().ID()
	o.Pins = slices.Clone(o.Pins)
	change(&o)
	if err := r.Store.SetRefs(objects.Ref{Name: refIntent + string(lineage[:]), Value: codec.Encode(o)}); err != nil {
		return err
	}
	r.stored = o
	return r.Store.Sync()
}

// takeTurn gives a command the turn, ahead of background work.
func (r *view) takeTurn(ctx context.Context) (release func(), err error) {
	r.mu.Lock()
	r.queued++
	if r.yield != nil {
		r.yield()
	}
	r.mu.Unlock()
	leave := func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.queued--
		r.changed.Send()
	}
	select {
	case r.turn <- struct{}{}:
		return func() {
			<-r.turn
			leave()
		}, nil
	case <-ctx.Done():
		leave()
		return nil, ctx.Err()
	}
}

// reconcile does the background work, and returns when more is due.
func (r *view) reconcile(ctx context.Context) (next time.Time) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r.mu.Lock()
	wanted := r.queued > 0
	r.yield = cancel
	if !wanted {
		r.turn <- struct{}{}
		defer func() { <-r.turn }()
	}
	r.mu.Unlock()
	if wanted {
		return next
	}
	f := r.Fetch.Fetcher(r.tree, 0)
	pinErr := r.keepPinned(ctx, f, nil)
	r.logFailure(ctx, "cannot keep pinned files", pinErr)
	s, err := r.tree.State(ctx)
	if err != nil {
		return next // the view reports that
	}
	interestErr := r.prefetch(ctx, f, s)
	r.logFailure(ctx, "cannot fetch files that are often read", interestErr)
	if pinErr != nil || interestErr != nil {
		next = r.retry.Next(30 * time.Second)
	} else {
		r.retry.Reset()
	}
	due, err := r.demote(ctx, s)
	r.logFailure(ctx, "cannot turn transparent files into cache", err)
	return worker.Sooner(next, due)
}

// own reports whether this member wrote the bytes that e shows.
func (r *view) own(e tree.Entry) bool { return e.Author == r.Self() }
