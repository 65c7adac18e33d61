// Package cache decides which file contents a home keeps, and fetches the rest
// as it is read.
//
// What is pinned is kept, with its new versions. What was only read lies in a
// bounded cache. Nothing here frees a block, or turns it into cache, before other
// machines have proved that they hold it for good.
package cache

import (
	"context"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Names of settings.
const (
	SettingCache    = "cache.size"
	SettingHigh     = "interest.high"
	SettingLow      = "interest.low"
	SettingHalfLife = "interest.half-life"
)

// pause lets a burst of changes or fetches pass as one.
const pause = 200 * time.Millisecond

// Settings returns those that a [Service] reads.
func Settings() []config.Setting {
	return []config.Setting{
		{Name: SettingCache, Default: "2GiB", Help: "how much file data that was fetched on demand is kept", Check: config.CheckWith(units.ParseSize)},
		{Name: SettingHigh, Default: "4", Help: "recent reads at which a file's new versions are fetched unasked (0: never)", Check: config.CheckWith(parseReads)},
		{Name: SettingLow, Default: "1", Help: "recent reads below which that stops", Check: config.CheckWith(parseReads)},
		{Name: SettingHalfLife, Default: "24h", Help: "the time after which a read counts half", Check: config.CheckWith(units.ParseDuration)},
	}
}

func parseReads(s string) (float64, error) {
	n, err := strconv.ParseFloat(strings.TrimSpace(s), 64)
	if err != nil || !(n >= 0) || math.IsInf(n, 0) {
		return 0, fault.Usage.Errorf("%q is not a number of reads", s)
	}
	return n, nil
}

// Service is the daemon's part that looks after pins, interests and the cache.
type Service struct {
	node    *home.Home
	stop    context.CancelFunc
	workers sync.WaitGroup
	changed signal
	fetched signal
	working atomic.Int32
	// stuck is set while the cache cannot be trimmed for want of other copies.
	stuck atomic.Bool
	// flood is set while the cache is far past its bound and being trimmed.
	flood atomic.Pointer[chan struct{}]

	mu       sync.Mutex // guards replicas
	replicas map[objects.ID]*share
}

// Start watches n until Close.
func Start(n *home.Home) *Service {
	ctx, stop := context.WithCancel(context.Background())
	s := &Service{node: n, stop: stop, changed: make(signal, 1), fetched: make(signal, 1), replicas: map[objects.ID]*share{}}
	n.Observe(s)
	n.Registry.Watch(func(*refs.Lineage) { s.changed.send() })
	s.Refresh()
	s.workers.Go(func() { s.run(ctx, s.changed, s.tend) })
	s.workers.Go(func() { s.run(ctx, s.fetched, (&trimmer{Service: s}).trim) })
	return s
}

// Refresh acts on settings that have changed.
func (s *Service) Refresh() {
	s.changed.send()
	s.fetched.send()
}

// Busy reports whether content is being fetched or freed.
func (s *Service) Busy() bool { return s.working.Load() > 0 }

// Close ends the background work, and waits for it.
func (s *Service) Close() error {
	s.stop()
	s.workers.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.replicas {
		r.habits.save()
	}
	return nil
}

type signal chan struct{}

func (s signal) send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// run calls work when woken, and at the time that work last returned, if any.
func (s *Service) run(ctx context.Context, wake signal, work func(context.Context) time.Time) {
	for next := (time.Time{}); ; {
		var due <-chan time.Time
		if !next.IsZero() {
			due = time.After(time.Until(next))
		}
		select {
		case <-ctx.Done():
		case <-wake:
		case <-due:
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		s.working.Add(1)
		next = work(ctx)
		s.working.Add(-1)
	}
}

// sooner takes the zero time for never.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// backoff spaces out the tries of work that waits for other machines.
type backoff struct{ wait time.Duration }

func (b *backoff) next(most time.Duration) time.Time {
	b.wait = min(max(2*b.wait, time.Second), most)
	return time.Now().Add(b.wait)
}

// active returns the views that are open, or have something to keep up.
func (s *Service) active() (list []*share, err error) {
	opened := s.node.Opened()
	for _, named := range s.node.Views() {
		isOpen := slices.ContainsFunc(opened, func(v *home.View) bool { return v.Key() == named.ID() })
		if !named.Adopted || !isOpen && !hasDuties(s.node.Store, named.ID()) {
			continue
		}
		v, err := s.node.OpenView(named.Lineage)
		if err != nil {
			return list, err
		}
		r, err := s.share(v)
		if err != nil {
			return list, err
		}
		list = append(list, r)
	}
	return list, nil
}

func (s *Service) tend(ctx context.Context) (next time.Time) {
	list, err := s.active()
	s.complain(ctx, "cannot open a view", err)
	for _, r := range list {
		next = sooner(next, r.tend(ctx))
	}
	return next
}

// complain logs what trying again later will not mend.
func (s *Service) complain(ctx context.Context, what string, err error) {
	if err != nil && ctx.Err() == nil && !isUnreachable(err) {
		s.node.Log.Warn(what, "error", err)
	}
}

func isUnreachable(err error) bool { return err != nil && fault.KindOf(err) == fault.Unreachable }
