// Package fetch is the one way to get a block that a home lacks. It asks members first,
// then remotes and storage nodes, and package residency decides how what arrives is stored.
//
// [Service] gets given blocks. A [Fetcher] gets whole contents in batches, and a
// [Reader] stays ahead of a command that reads.
package fetch

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/holders"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// hedgeAfter is how long one source may bring nothing before the next is asked too.
const hedgeAfter = 300 * time.Millisecond

// Service is safe for concurrent use.
type Service struct {
	*blocks.Env
	Holders *holders.Service
	// Fetched is sent after each request, since the cache may have grown.
	Fetched worker.Signal

	cacheSize func() int64
	requests  atomic.Int64
	// backpressure is set while batches have to wait, and closed when they may go on.
	backpressure atomic.Pointer[chan struct{}]
}

// New returns the service of a home whose cache is bounded by cacheSize.
func New(env *blocks.Env, h *holders.Service, cacheSize func() int64) *Service {
	return &Service{Env: env, Holders: h, Fetched: worker.NewSignal(), cacheSize: cacheSize}
}

// Requests counts the times that other machines were asked for blocks.
func (s *Service) Requests() int64 { return s.requests.Load() }

// Pause holds back new batches until resume is called, while room is made for them.
func (s *Service) Pause() (resume func()) {
	resumed := make(chan struct{})
	s.backpressure.Store(&resumed)
	return func() {
		s.backpressure.Store(nil)
		close(resumed)
	}
}

func (s *Service) awaitRoom(ctx context.Context) {
	if resumed := s.backpressure.Load(); resumed != nil {
		select {
		case <-*resumed:
		case <-ctx.Done():
		}
	}
}

// source gets as many of the blocks of a view as it can, and fails unless that is all.
type source func(ctx context.Context, l *refs.Lineage, ids []objects.ID) error

// sources returns where blocks can come from, the cheapest first, and how many of those
// to ask at once.
func (s *Service) sources(l *refs.Lineage) (sources []source, atOnce int) {
	sources = []source{s.fromMembers}
	if s.HasRemotes() {
		sources = append(sources, s.fromRemotes)
	}
	if s.Storage.InUse() && !s.Net.Offline() {
		sources = append(sources, s.FromNodes)
	}
	if l != nil && len(s.Net.Connected(l)) == 0 {
		return sources, min(len(sources), 2)
	}
	return sources, 1
}

// fromRemotes asks every remote, since one that carries another view may share the blocks.
func (s *Service) fromRemotes(ctx context.Context, l *refs.Lineage, ids []objects.ID) (failure error) {
	for _, r := range s.Remotes(nil) {
		ids = s.missing(ids)
		err := r.Fetch(ctx, l, ids)
		if err == nil {
			return nil
		}
		failure = cmp.Or(failure, err)
	}
	return failure
}

func (s *Service) fromMembers(ctx context.Context, l *refs.Lineage, ids []objects.ID) error {
	return s.Net.Fetch(ctx, l, ids...)
}

// FromNodes gets blocks from the storage nodes alone. With l nil it tries every view.
func (s *Service) FromNodes(ctx context.Context, l *refs.Lineage, ids []objects.ID) (err error) {
	if l != nil {
		return s.fromNodesFor(ctx, l, ids)
	}
	for _, l := range s.Registry.Lineages() {
		ids = s.missing(ids)
		if len(ids) > 0 {
			err = s.fromNodesFor(ctx, l, ids)
		}
	}
	return err
}

// fromNodesFor also looks under the views that l was derived from, whose manifests name
// what it inherited.
func (s *Service) fromNodesFor(ctx context.Context, l *refs.Lineage, ids []objects.ID) error {
	lazy := s.Net.Lazy(l)
	put := func(b objects.Block) error { return s.Keeper.PutFetched(l.ID(), b, lazy) }
	ids = slices.DeleteFunc(slices.Clone(ids), s.Keeper.Withheld)
	err := s.Storage.Fetch(ctx, l, ids, put)
	for source := l; fault.IsUnreachable(err); {
		source = s.SourceOf(source)
		if source == nil {
			break
		}
		if s.Storage.Fetch(ctx, source, s.missing(ids), put) == nil {
			return nil
		}
	}
	return err
}

// missing leaves out the blocks of purged versions, which nothing fetches.
func (s *Service) missing(ids []objects.ID) []objects.ID {
	return slices.DeleteFunc(slices.Clone(ids), func(id objects.ID) bool { return s.Keeper.Withheld(id) || s.Store.Has(id) })
}

// Blocks gets those of ids that the home lacks. With l nil it tries every view. It gives
// up once nothing has come for as long as timeout, or for zero the home's setting.
func (s *Service) Blocks(ctx context.Context, l *refs.Lineage, timeout time.Duration, ids ...objects.ID) error {
	ids = s.missing(ids)
	if len(ids) == 0 {
		return nil
	}
	s.requests.Add(1)
	defer s.Fetched.Send()
	left, failures := s.hedge(ctx, l, s.Timeout(timeout), ids)
	if len(left) == 0 || ctx.Err() != nil {
		return ctx.Err()
	}
	return unfetched(left[0], failures)
}

// hedge asks one source after another, without waiting long for one that brings nothing.
// It returns the blocks that are still missing, and each source's error.
func (s *Service) hedge(ctx context.Context, l *refs.Lineage, timeout time.Duration, ids []objects.ID) ([]objects.ID, []error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	sources, atOnce := s.sources(l)
	failures, done := make([]error, len(sources)), make(chan struct{})
	started, running := 0, 0
	askNext := func() {
		if started == len(sources) {
			return
		}
		i, wanted := started, ids
		started++
		running++
		go func() {
			failures[i] = sources[i](ctx, l, wanted)
			done <- struct{}{}
		}()
	}
	for range atOnce {
		askNext()
	}
	ticker, lastArrival := time.NewTicker(min(hedgeAfter, timeout)), time.Now()
	defer ticker.Stop()
	for running > 0 {
		select {
		case <-done:
			running--
		case <-ticker.C:
		}
		left := s.missing(ids)
		arrived := len(left) < len(ids)
		ids = left
		if arrived {
			lastArrival = time.Now()
		}
		if len(ids) == 0 || time.Since(lastArrival) >= timeout {
			cancel()
		} else if !arrived || running == 0 {
			askNext()
		}
	}
	return ids, failures
}

// unfetched joins the reasons, each of which may name who holds the block.
func unfetched(id objects.ID, failures []error) error {
	hint := ""
	for _, err := range failures {
		if err != nil && !fault.IsUnreachable(err) && !errors.Is(err, context.Canceled) {
			return err
		}
		if more := fault.HintOf(err); hint == "" {
			hint = more
		} else if more != "" && more != hint {
			hint += "; or " + more
		}
	}
	return fault.Unreachable.Errorf("block %s is not here, and no peer that answers has it", id.Short()).
		WithHint("%s", cmp.Or(hint, "try again when a member who holds it is online; `ivy status` shows who is"))
}

// Block gets one block that is missing or damaged, for a read that cannot go on without.
func (s *Service) Block(ctx context.Context, l *refs.Lineage, timeout time.Duration, id objects.ID) error {
	err := s.block(ctx, l, timeout, id)
	if err != nil && s.Keeper.Withheld(id) {
		return fold.ErrPurged
	}
	if err != nil && s.Keeper.Gone(id) {
		return residency.ErrPruned
	}
	return err
}

func (s *Service) block(ctx context.Context, l *refs.Lineage, timeout time.Duration, id objects.ID) error {
	_, local := s.Store.Get(id)
	// Only a home with no other source has lost what it lacks. One that is offline has not.
	alone := !s.Net.Active() && len(s.Remotes(nil)) == 0
	if local == nil || alone || s.Keeper.Withheld(id) {
		return local
	}
	err := s.Blocks(ctx, l, timeout, id)
	if _, damaged := errors.AsType[*objects.DamagedError](local); err == nil || damaged {
		_, err = s.Store.Get(id)
		return err
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return fault.Unreachable.Errorf("%w, and no peer that answers has it", local).WithHint("%s", fault.HintOf(err))
}
