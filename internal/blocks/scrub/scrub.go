// Package scrub reads all that a home stores, once in each period, and heals what is damaged.
//
// A pass goes through each store in small steps, and saves its place. Blocks that it finds
// lost are fetched, and their segments are then written anew without the bad bytes. While a
// view needs a block that nobody can give, its segment stays, so that a check can tell that
// block from one which the home never had.
package scrub

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
)

const (
	// startDelay leaves the disk to the command that started the daemon.
	startDelay = time.Second
	// retryLimit is the longest wait before failed work is tried again.
	retryLimit = time.Minute
	// longestSleep bounds a wait, since timers stand still while a machine is suspended.
	longestSleep = 10 * time.Minute
)

// Config ties a service to its home.
type Config struct {
	*blocks.Env
	Fetch *fetch.Service
	// File is where the state is kept.
	File string
	// Born is when the home was made. The first pass is due one period later.
	Born time.Time
	// Every returns the period, or zero for never.
	Every func() time.Duration
	// Examine says what the loss of blocks means for the views, and mends what can be derived.
	Examine func(context.Context, Case) (Verdict, error)
	// Raise tells of a fault that is new.
	Raise func(context.Context, Fault) error
}

// Case is what is known of the damage in the home's own store.
type Case struct {
	Lost []objects.ID
	// Unindexed says that the index may have been built after the damage, and then
	// knows nothing of what was lost.
	Unindexed bool
}

// Verdict is the outcome of a [Case].
type Verdict struct {
	Faults []Fault
	// Sought are further blocks that turned out to be lacking.
	Sought []objects.ID
}

// Fault is damage that could not be healed.
type Fault struct {
	// View is zero for blocks that are held for others.
	View objects.ID
	fsck.Finding
}

// Service is safe for concurrent use.
type Service struct {
	Config
	wake    worker.Signal
	working atomic.Bool
	// stale says that the faults must be worked out again.
	stale atomic.Bool

	// Only Run uses these.
	reading, healing retry
	reach            reach
	lastSave         time.Time
	unjudged         bool // the last try to heal left work for the next

	saving sync.Mutex // held while the state is written, and taken before mu

	mu      sync.Mutex // guards the fields below
	state   state
	failure error
}

// retry says when failed work may run again.
type retry struct {
	worker.Backoff
	at time.Time
}

func (r *retry) due() bool { return !time.Now().Before(r.at) }
func (r *retry) later()    { r.at = r.Next(retryLimit) }

// Open loads the state, and starts nothing.
func Open(cfg Config) *Service {
	s := &Service{Config: cfg, wake: worker.NewSignal()}
	s.load()
	return s
}

// Run scrubs until ctx ends.
func (s *Service) Run(ctx context.Context) {
	if !worker.Sleep(ctx, startDelay) {
		return
	}
	s.stale.Store(true)
	worker.Loop{Wake: s.wake}.Run(ctx, s.work)
	if s.working.Load() {
		s.save()
	}
}

// Wake has the service look at its period again.
func (s *Service) Wake() { s.wake.Send() }

// Busy reports whether a pass is under way.
func (s *Service) Busy() bool { return s.working.Load() }

// work does what is due, and returns when there is more.
func (s *Service) work(ctx context.Context) time.Time {
	next := s.read(ctx)
	if !s.current().damaged() {
		return next
	}
	s.healIfDue(ctx)
	// Looking for a holder who has come back uses no network.
	return worker.Sooner(next, time.Now().Add(time.Second))
}

func (s *Service) noteFailure(ctx context.Context, err error) {
	if ctx.Err() != nil {
		return
	}
	if err != nil {
		s.Log.Warn("scrubbing has failed, and will be tried again", "error", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = err
}

// Status is what scrubbing has done and found.
type Status struct {
	// Last is when all data had last been read, and is zero if it never was.
	Last time.Time
	// Running says that a pass is under way, which has covered Read bytes.
	Running bool
	Read    int64
	Faults  []Fault
	// Failure says why the work cannot go on just now.
	Failure error
}

// Status uses neither the disk nor the network.
func (s *Service) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	st := Status{Last: s.state.Ended, Faults: s.state.faults(), Failure: s.failure}
	if p := s.state.Pass; p != nil && s.Every() > 0 {
		st.Running = true
		st.Read = p.read()
	}
	return st
}

// Recall readies the store for a check that reads no data: it has it look at the blocks
// that were found lost, which it forgets when it is closed. It returns the faults that
// no check of a view can find.
func (s *Service) Recall() []fsck.Finding {
	st := s.current()
	s.lacking(st.Lost)
	if held := s.Storage.Lacking(st.Held); len(held) > 0 {
		return []fsck.Finding{heldFault(len(held)).Finding}
	}
	return nil
}

// NoteRead records that a check, which began at some time, has read all of the home's own
// store. One that found it sound puts off the next pass.
func (s *Service) NoteRead(began time.Time, sound bool) {
	if len(s.Storage.OtherStores()) > 0 {
		return
	}
	s.change(func(st *state) {
		st.Ended = time.Now()
		if sound {
			st.Began = began
		}
	})
	s.save()
}

// NoteRepair records that a repair of a view has run, and whether that is now whole.
func (s *Service) NoteRepair(view objects.ID, whole bool) {
	if !s.current().damaged() {
		return
	}
	if whole {
		s.change(func(st *state) {
			st.Faults = slices.DeleteFunc(slices.Clone(st.Faults), func(f Fault) bool { return f.View == view })
		})
		s.save()
	}
	s.stale.Store(true)
	s.Wake()
}
