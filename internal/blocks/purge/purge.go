// Package purge follows tombstones. It decides whose word counts and in which views, hides
// the versions at once, frees their blocks when that is due, and tells who has yet to.
//
// All that it has decided is in a ledger in the store, so a home that is killed at any moment
// goes on where it was.
package purge

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/gc"
	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/internal/blocks/remote"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/tombstone"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Config is what purges need of a home.
type Config struct {
	*blocks.Env
	Collector *gc.Collector
	Placement *placement.Service
	Remotes   *remote.Set
	// Delay returns how long the blocks of another machine's purge stay.
	Delay func() time.Duration
	// Away returns after how long a silent machine is no longer waited for.
	Away func() time.Duration
	// Open is that of [gc.Options].
	Open func(*refs.Lineage) *gc.View
	// Writable reports whether the home may write in a view, and Write does so.
	Writable func(*refs.Lineage) bool
	Write    func(ctx context.Context, l *refs.Lineage, message string, edit func(*tree.Txn) error) error
	// DropDrafts removes the texts that the home keeps outside its store for purged paths.
	DropDrafts func(context.Context, *refs.Lineage, []tree.Path) error
}

// Service is safe for concurrent use.
type Service struct {
	Config
	wake    worker.Signal
	running worker.Lock // held for a pass, and taken before mu
	telling worker.Lock // held while answers are written
	doubted atomic.Bool

	mu     sync.Mutex // guards the fields below, and the entries
	ledger map[tombstone.ID]*entry
	gates  map[objects.ID]*fold.Purged
	// noticed is the last state of each view that was searched for tombstones.
	noticed map[objects.ID]weak.Pointer[tree.State]
	// changes counts those of the ledger that call for another pass.
	changes uint64
}

// Open reads the ledger, and starts no work.
func Open(cfg Config) (*Service, error) {
	s := &Service{
		Config: cfg, wake: worker.NewSignal(), running: worker.NewLock(), telling: worker.NewLock(),
		gates: map[objects.ID]*fold.Purged{}, noticed: map[objects.ID]weak.Pointer[tree.State]{},
	}
	cfg.Keeper.OnReclaim(s.doubt)
	cfg.Net.Handle(callAnswer, s.serveAnswer)
	return s, s.load()
}

// Wake has the background look again, as records have come or a setting has changed.
func (s *Service) Wake() { s.wake.Send() }

// doubt has the blocks weighed again, since the change that reclaimed or stored some may come
// to nothing.
func (s *Service) doubt() {
	s.doubted.Store(true)
	s.wake.Send()
}

// Run does what is due, until ctx ends.
func (s *Service) Run(ctx context.Context) {
	const (
		// A daemon's first command should not share the processor with this.
		quiet    = 300 * time.Millisecond
		patience = time.Hour
	)
	var backoff worker.Backoff
	var retry time.Time
	var tried uint64
	worker.Sleep(ctx, quiet)
	worker.Loop{Wake: s.wake, Debounce: quiet}.Run(ctx, func(ctx context.Context) time.Time {
		if err := s.noticeAll(ctx); err != nil && ctx.Err() == nil {
			s.Log.Debug("cannot look for purges", "error", err)
		}
		if changes := s.changeCount(); changes != tried {
			backoff.Reset()
			retry = time.Time{}
		}
		if time.Now().Before(retry) {
			return retry
		}
		out, err := s.Settle(ctx)
		tried = s.changeCount()
		if err != nil && ctx.Err() == nil && !backoff.Failing() {
			s.Log.Warn("cannot finish a purge", "error", err)
		}
		if err != nil || out.Recheck {
			retry = worker.Sooner(backoff.Next(patience), s.nextDue())
			return retry
		}
		backoff.Reset()
		return s.nextDue()
	})
}

func (s *Service) changeCount() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.changes
}
