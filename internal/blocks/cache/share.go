package cache

import (
	"context"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

const refOrders = "keep/" // + lineage

// orders is what a home has been told to keep of a view.
type orders struct {
	Pins []pin `cbor:"1,keyasint,omitempty"`
	// Dropped and Demoted are set once the user, or a policy, has given content up.
	Dropped bool `cbor:"2,keyasint,omitempty"`
	Demoted bool `cbor:"3,keyasint,omitempty"`
}

// share is the part of one view that the home holds.
type share struct {
	*Service
	view   *home.View
	store  *objects.Store
	habits *habits
	given  *given
	news   news

	// turn is held by whoever fetches for pins, or frees. It guards the next three.
	turn     chan struct{}
	secured  string // the pins and rules under which all was last complete
	retry    backoff
	demotion demotion

	mu     sync.Mutex // guards the rest
	orders orders
	yield  context.CancelFunc // ends the background's turn
	queued int                // commands that wait for a turn
}

func hasDuties(store *objects.Store, lineage objects.ID) bool {
	o, err := loadOrders(store, lineage)
	return err != nil || len(o.Pins) > 0 || o.Demoted || loadHabits(store, lineage).any()
}

func loadOrders(store *objects.Store, lineage objects.ID) (orders, error) {
	stored, err := store.Refs(refOrders + string(lineage[:]))
	if len(stored) == 0 {
		return orders{}, err
	}
	return codec.Decode[orders](stored[0].Value)
}

// share takes a historic view for its present.
func (s *Service) share(v *home.View) (r *share, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r = s.replicas[v.Key()]
	if r != nil {
		return r, nil
	}
	store := s.node.Store
	r = &share{Service: s, store: store, habits: loadHabits(store, v.Key()), turn: make(chan struct{}, 1)}
	r.view, err = s.node.OpenView(v.Lineage)
	if err != nil {
		return nil, err
	}
	r.orders, err = loadOrders(store, v.Key())
	if err != nil {
		return nil, err
	}
	r.given, err = loadGiven(store, v.Key())
	if err != nil {
		return nil, err
	}
	s.replicas[v.Key()] = r
	s.changed.send()
	return r, nil
}

func (r *share) lazy() bool { return r.node.Net.Lazy(r.view.Lineage) }

func (r *share) ordered() orders {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.orders
}

// order changes the orders durably.
func (r *share) order(change func(*orders)) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	o, lineage := r.orders, r.view.Key()
	o.Pins = slices.Clone(o.Pins)
	change(&o)
	if err := r.store.SetRefs(objects.Ref{Name: refOrders + string(lineage[:]), Value: codec.Encode(o)}); err != nil {
		return err
	}
	r.orders = o
	return r.store.Sync()
}

// claim gives a command the turn, ahead of background work.
func (r *share) claim(ctx context.Context) (release func(), err error) {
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
		r.changed.send()
	}
	select {
	case r.turn <- struct{}{}:
		return func() { <-r.turn; leave() }, nil
	case <-ctx.Done():
		leave()
		return nil, ctx.Err()
	}
}

// tend does the background work, and returns when more is due.
func (r *share) tend(ctx context.Context) (next time.Time) {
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
	f := NewFetcher(r.view, 0)
	pinErr := r.secure(ctx, f, nil)
	r.complain(ctx, "cannot keep pinned files", pinErr)
	s, err := r.view.Tree.State(ctx)
	if err != nil {
		return next // the view reports that
	}
	interestErr := r.anticipate(ctx, f, s)
	r.complain(ctx, "cannot fetch files that are often read", interestErr)
	if pinErr != nil || interestErr != nil {
		next = r.retry.next(30 * time.Second)
	} else {
		r.retry = backoff{}
	}
	due, err := r.demote(ctx, s)
	r.complain(ctx, "cannot turn transparent files into cache", err)
	return sooner(next, due)
}

// own reports whether this member wrote the bytes that e shows.
func (r *share) own(e tree.Entry) bool { return e.Author == r.node.Key() }
