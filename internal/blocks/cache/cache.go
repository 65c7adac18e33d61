// Package cache decides which file contents a home keeps, if it does not keep them all.
//
// What is pinned is kept, with its new versions. What was only read lies in a bounded
// cache. Nothing here frees a block, or turns it into cache, before other machines have
// proved that they hold it for good.
package cache

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// debounce lets a burst of changes or fetches pass as one.
const debounce = 200 * time.Millisecond

// Settings are the user's choices.
type Settings struct {
	// Size bounds the cache, in bytes.
	Size     int64
	Interest Interest
}

// Config ties a service to its home.
type Config struct {
	*blocks.Env
	Fetch    *fetch.Service
	Holders  *holders.Service
	Settings func() Settings
	// Place puts this member's changes to a view on the storage nodes.
	Place func(context.Context, *refs.Lineage) error
}

// Service looks after pins, interests and the cache. It is safe for concurrent use.
type Service struct {
	Config
	workers *worker.Group
	changed worker.Signal
	working atomic.Int32
	// overfull is set while the cache cannot be trimmed for want of other copies.
	overfull atomic.Bool

	mu    sync.Mutex // guards views
	views map[objects.ID]*view
}

// New returns a service that does nothing in the background before Start.
func New(cfg Config) *Service {
	return &Service{
		Config:  cfg,
		workers: worker.NewGroup(context.Background()),
		changed: worker.NewSignal(),
		views:   map[objects.ID]*view{},
	}
}

// Start begins the background work.
func (s *Service) Start() {
	s.Registry.Watch(func(*refs.Lineage) { s.changed.Send() })
	s.loop(s.changed, s.reconcile)
	s.loop(s.Fetch.Fetched, (&evictor{Service: s}).trim)
}

func (s *Service) loop(wake worker.Signal, work func(context.Context) time.Time) {
	counted := func(ctx context.Context) time.Time {
		s.working.Add(1)
		defer s.working.Add(-1)
		return work(ctx)
	}
	s.workers.Go(func(ctx context.Context) {
		worker.Sleep(ctx, debounce) // the command that started the daemon goes first
		worker.Loop{Wake: wake, Debounce: debounce}.Run(ctx, counted)
	})
}

// Refresh acts on settings that have changed.
func (s *Service) Refresh() {
	s.changed.Send()
	s.Fetch.Fetched.Send()
}

// Busy reports whether content is being fetched or freed.
func (s *Service) Busy() bool { return s.working.Load() > 0 }

// Close ends the background work, and waits for it.
func (s *Service) Close() {
	s.workers.Stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.views {
		r.rates.save()
	}
}

// active returns the views that are open, or have something to keep up.
func (s *Service) active() (list []*view, err error) {
	for _, v := range s.Views() {
		if !v.Adopted && !v.Current || !s.IsOpen(v.ID()) && !hasWork(s.Store, v.ID()) {
			continue
		}
		r, err := s.view(v.Lineage)
		if err != nil {
			return list, err
		}
		list = append(list, r)
	}
	return list, nil
}

func (s *Service) reconcile(ctx context.Context) (next time.Time) {
	list, err := s.active()
	s.logFailure(ctx, "cannot open a view", err)
	for _, r := range list {
		next = worker.Sooner(next, r.reconcile(ctx))
	}
	return next
}

// logFailure logs what trying again later will not mend.
func (s *Service) logFailure(ctx context.Context, what string, err error) {
	if err != nil && ctx.Err() == nil && !fault.IsUnreachable(err) {
		s.Log.Warn(what, "error", err)
	}
}
