// Package lend lends a disk's idle space, and gives it back before the owner's
// programs run out.
//
// It keeps a headroom free, and looks again before the fastest writer could have
// used up half of what is left. So one allocation larger than the headroom can fail.
package lend

import (
	"cmp"
	"context"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
)

const (
	// fastest is a rate, in bytes a second, that no writer is expected to beat.
	fastest          = 8 << 30
	minPoll, maxPoll = time.Millisecond, 10 * time.Second
	learnEvery       = time.Second
	tidyEvery        = 5 * time.Minute

	keySwings = "S" // in the index; if it is lost, they are learnt again
)

// ParseLoss reads a percentage.
func ParseLoss(s string) (float64, error) {
	n, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(s, "%")), 64)
	if err != nil || !strings.HasSuffix(s, "%") || !(n >= 0) {
		return 0, fault.Usage.Errorf("%q is not a percentage, such as 2.5%%", s)
	}
	return n / 100, nil
}

// DefaultHeadroom returns the space to leave free on a disk of this size.
func DefaultHeadroom(total int64) int64 { return min(max(total/16, 32<<20), 1<<30) }

// Terms say where space is lent.
type Terms struct {
	Lending bool
	// Dir is on the disk that is lent. If Apart, the store's cache is not on it.
	Dir      string
	Apart    bool
	Headroom int64 // zero for the default
	Loss     float64
}

// Options connect a [Watcher] to its home.
type Options struct {
	Store *objects.Store
	Log   *slog.Logger
	Terms func() Terms
	// Copies says how many other nodes hold a block. The best replicated go first.
	Copies func(objects.ID) int
}

// Watcher is safe for concurrent use.
type Watcher struct {
	opts Options
	wake chan struct{}

	mu     sync.Mutex // guards the fields below
	swings swings
	learnt time.Time
}

// New returns a watcher, which does nothing until it runs.
func New(opts Options) *Watcher {
	w := &Watcher{opts: opts, wake: make(chan struct{}, 1)}
	if b, _ := opts.Store.Index().Get(keySwings); b != nil {
		w.swings, _ = codec.Decode[swings](b)
	}
	return w
}

// Space is how a lent disk is used.
type Space struct {
	Total, Free, Lent, Cache int64
	// Reserved is the free space that is not for lending: the headroom, and the
	// band in which the owner's use swings.
	Reserved int64
}

// Space looks at the disk.
func (w *Watcher) Space() (Space, error) {
	terms, usage := w.opts.Terms(), w.opts.Store.Usage()
	free, total, err := disk.Space(terms.Dir)
	w.mu.Lock()
	defer w.mu.Unlock()
	return Space{total, free, usage.Lent, usage.Cache, w.reserved(terms, total)}, err
}

func (w *Watcher) reserved(terms Terms, total int64) int64 {
	headroom := cmp.Or(terms.Headroom, DefaultHeadroom(total))
	// The margin keeps the home's own small writes from displacing a whole segment.
	return headroom + min(headroom/8, 32<<20) + w.swings.avoid(terms.Loss)
}

// Room returns how many more bytes may be lent now.
func (w *Watcher) Room() int64 {
	select { // the disk is about to get fuller
	case w.wake <- struct{}{}:
	default:
	}
	terms := w.opts.Terms()
	free, total, err := disk.Space(terms.Dir)
	if err != nil {
		return 0
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return max(0, free-w.reserved(terms, total))
}

// Run gives space back as the disk fills, until ctx ends.
func (w *Watcher) Run(ctx context.Context) {
	var tidying sync.WaitGroup
	defer tidying.Wait()
	tidying.Go(func() { w.tidy(ctx) })
	timer := time.NewTimer(0)
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		case <-w.wake:
		}
		if wait, watching := w.look(); watching {
			timer.Reset(wait)
		}
	}
}

// look returns how long the disk can be left alone.
func (w *Watcher) look() (wait time.Duration, watching bool) {
	terms := w.opts.Terms()
	if !terms.Lending && w.opts.Store.Usage().Lent == 0 {
		return 0, false
	}
	free, total, err := disk.Space(terms.Dir)
	if err != nil {
		return maxPoll, true // the disk may come back
	}
	short, spent := cmp.Or(terms.Headroom, DefaultHeadroom(total))-free, false
	if short > 0 {
		// Twice what is short: the disk may be filling faster than it is looked at.
		gone, err := w.opts.Store.DisplaceOn(terms.Dir, 2*short)
		if err != nil {
			w.opts.Log.Warn("cannot give lent space back", "error", err)
		}
		spent = gone.Bytes == 0
	}
	w.learn(terms, short > 0 && !spent)
	if spent {
		return learnEvery, true // there is nothing more to give
	}
	return min(max(time.Duration(float64(free)/2/fastest*float64(time.Second)), minPoll), maxPoll), true
}

func (w *Watcher) learn(terms Terms, now bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !now && time.Since(w.learnt) < learnEvery {
		return
	}
	usage := w.opts.Store.Usage()
	free, total, err := disk.Space(terms.Dir)
	if terms.Apart {
		usage.Cache = 0
	}
	w.learnt = time.Now()
	if err == nil {
		w.swings.observe(w.learnt, total-free-usage.Lent-usage.Cache, total)
	}
}

// tidy does what is too slow for the moment when space runs short.
func (w *Watcher) tidy(ctx context.Context) {
	for wait := tidyEvery / 10; ctx.Err() == nil; wait = tidyEvery {
		select {
		case <-ctx.Done():
		case <-time.After(wait):
			if w.opts.Store.Usage().Lent == 0 {
				break
			}
			if err := w.opts.Store.Rank(ctx, w.opts.Copies); err != nil && ctx.Err() == nil {
				w.opts.Log.Warn("cannot rank the lent blocks", "error", err)
			}
		}
		w.mu.Lock()
		if !w.learnt.IsZero() {
			w.opts.Store.Index().Apply(kv.Pair{Key: keySwings, Value: codec.Encode(&w.swings)})
		}
		w.mu.Unlock()
	}
}
