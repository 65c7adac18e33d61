// Package remote keeps views on storage that runs no Ivy: a disk, an SFTP account or a bucket.
//
// Each machine writes once-only files under a prefix of its own, so nothing needs a lock. It
// reads the other machines' heads to learn what they have, and checks every byte that it
// takes. Package layout has the format, and package backend the storage.
package remote

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/blocks/remote/layout"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

var errOffline error = fault.Unreachable.Errorf("this home is offline").WithHint("run `ivy online`")

// Remote is one remote of a home. It is safe for concurrent use. Its locks are taken in the
// order writing, pulling, listing, saving.
type Remote struct {
	set     *Set
	name    Name
	writer  layout.Writer
	workers *worker.Group
	wake    worker.Signal

	backend atomic.Pointer[backend.Backend]
	current atomic.Pointer[catalog]
	damage  *damage
	failure atomic.Pointer[error]
	// seeking is set while the home looks for views there that list it.
	seeking atomic.Bool
	// lacking counts the versions that neither the remote nor the home has whole.
	lacking atomic.Int64
	// settled is the count of losses that the records noted as sent have outlasted.
	settled        atomic.Uint64
	sent, received atomic.Int64
	// unsaid is what the home's head would say, if it had the right to write one there.
	unsaid atomic.Pointer[[]layout.View]

	writing  worker.Lock // held while the machine's own prefix changes
	outgoing map[objects.ID]*outgoing
	examined uint64 // the count of losses for which outgoing holds

	pulling worker.Lock
	pulled  *catalog // the last that was taken in whole
	// deferred is set if a pull left content for later, since it may be purged.
	deferred bool
	taken    map[claim]bool
	refused  map[objects.ID]int // how many lists a view had when it did not list the home

	listing  worker.Lock
	listedAt time.Time
	greeted  bool
	own      *head
	ownThere bool
	// leftHeads are this machine's other heads there: older, or damaged.
	leftHeads []layout.HeadFile

	saving  sync.Mutex
	state   atomic.Pointer[saved]
	savedAt time.Time
	listed  bool // false before it is added, and after it is removed
}

func (s *Set) newRemote(name Name, state saved) (*Remote, error) {
	// With the name in it, two remotes that turn out to be one place do not share a prefix.
	own := &head{Head: layout.Head{Member: s.Self(), Machine: layout.TokenOf(append(s.Machine[:], name...))}}
	r := &Remote{
		set: s, name: name, writer: own.Writer(), own: own, damage: newDamage(), refused: map[objects.ID]int{},
		workers: worker.NewGroup(context.Background()), wake: worker.NewSignal(),
		writing: worker.NewLock(), pulling: worker.NewLock(), listing: worker.NewLock(),
	}
	// A copied home is another machine, and leaves the original's prefix alone.
	if h, file, err := layout.ParseHead(state.Head); err == nil && file.Writer == r.writer {
		r.own = &head{Head: h, file: file}
	}
	r.settled.Store(r.damage.count())
	r.state.Store(&state)
	r.current.Store(&catalog{heads: map[layout.Writer]*head{r.writer: r.own}})
	return r, r.connect(state.Location)
}

// connect has later requests go to loc.
func (r *Remote) connect(loc backend.Location) error {
	b, err := backend.Open(loc, backend.Options{Timeout: func() time.Duration { return r.set.Timeout(0) }})
	if err != nil {
		return err
	}
	if old := r.backend.Swap(&b); old != nil {
		return (*old).Close()
	}
	return nil
}

func (r *Remote) storage() backend.Backend { return *r.backend.Load() }

func (r *Remote) catalog() *catalog { return r.current.Load() }

func (r *Remote) close() error {
	r.workers.Stop()
	return r.storage().Close()
}

// carried returns the views whose changes the home sends there.
func (r *Remote) carried() (views []*refs.Lineage) {
	state := r.saved()
	for _, id := range slices.Concat(state.Replaced, state.Views) {
		if l := r.set.Registry.Lineage(id); l != nil && r.set.InUse(l) && l.View().Reads(r.set.Self()) {
			views = append(views, l)
		}
	}
	return views
}

// Carries reports whether the home sends a view's changes there.
func (r *Remote) Carries(l *refs.Lineage) bool { return slices.Contains(r.carried(), l) }

// explain names the remote in an error.
func (r *Remote) explain(err error) error {
	if errors.Is(err, backend.ErrAbsent) {
		return fault.Unreachable.Errorf("the remote %s is not there: %s has no file %s", r.name, r.saved().Location.URL, backend.Marker).
			WithHint("is its disk mounted? It catches up when it is back. To start on an empty one, run `ivy remote rm %s` and add it again", r.name)
	}
	if err != nil {
		return fmt.Errorf("the remote %s: %w", r.name, err)
	}
	return nil
}

// Status describes a remote, as far as the home knows without asking it.
type Status struct {
	Name  Name
	URL   backend.URL
	Views []objects.ID
	// LastPush is when the home last wrote there, and LastPull when it last had all from there.
	LastPush, LastPull time.Time
	// Unsent counts the records that the home has, and has not found there.
	Unsent int
	Bytes  int64
	// Lacking counts the versions whose data the home could not get, to send it there.
	Lacking int
	// Err is why the last exchange failed.
	Err error
	// ShutOut is set if one of its views has removed this member.
	ShutOut error
}

// Status uses no network.
func (r *Remote) Status() Status {
	state := r.saved()
	s := Status{
		Name: r.name, URL: state.Location.URL, Views: state.Views, LastPush: state.LastPush, LastPull: state.LastPull,
		Bytes: state.Bytes, Lacking: int(r.lacking.Load()), ShutOut: r.shutOut(),
	}
	for _, l := range r.carried() {
		_, heads := l.Heads()
		s.Unsent += blocks.CountBeyond(r.Sent(l.ID()), refs.TipsOf(heads))
	}
	if failure := r.failure.Load(); failure != nil {
		s.Err = *failure
	}
	return s
}

// Traffic returns the bytes of blocks that have gone there and come from there.
func (r *Remote) Traffic() (sent, received int64) { return r.sent.Load(), r.received.Load() }
