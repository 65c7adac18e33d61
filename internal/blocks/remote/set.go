package remote

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Config is what remotes need of a home.
type Config struct {
	*blocks.Env
	// Dir holds a file for each remote.
	Dir     string
	Machine tree.Machine
	// Poll returns the time between looks for others' changes, or 0 for never.
	Poll func() time.Duration
	// Fetch gets blocks from wherever they are.
	Fetch func(context.Context, *refs.Lineage, []objects.ID) error
	// Excused reports which versions of a view nobody has to keep, by their top blocks.
	Excused func(context.Context, *refs.Lineage) func(top objects.ID) bool
	// HasTombstone reports whether a stored record of a view is a purge.
	HasTombstone func(*refs.Lineage, refs.Tip) bool
	// Undecided returns the top blocks of a view's purged versions, for as long as the keeper
	// has yet to learn which of them are withheld.
	Undecided func(context.Context, *refs.Lineage) blocks.Set
	// Adopt takes up the views that a remote has brought, if the home has no other.
	Adopt func([]*refs.Lineage) error
	// Recollect lets a forgotten view come in again.
	Recollect func(context.Context, *refs.Lineage) error
}

// Set is the remotes of a home. It is safe for concurrent use.
type Set struct {
	Config
	changing sync.Mutex // held while one is added or removed

	mu      sync.Mutex // guards the fields below
	remotes []*Remote  // by name; replaced, never changed
	// unreadable says why a remote's file could not be used.
	unreadable map[Name]error
}

// Open reads the remotes of a home, and starts no work.
func Open(cfg Config) *Set {
	s := &Set{Config: cfg, unreadable: map[Name]error{}}
	files, err := os.ReadDir(cfg.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.Log.Warn("cannot list the remotes", "error", err)
	}
	for _, f := range files {
		name := Name(f.Name())
		if name.Check() != nil {
			continue
		}
		var r *Remote
		state, err := s.load(name)
		if err == nil {
			r, err = s.newRemote(name, state)
		}
		if err != nil {
			s.unreadable[name] = err
			continue
		}
		r.listed = true
		s.remotes = append(s.remotes, r)
	}
	return s
}

// Start begins to push and poll.
func (s *Set) Start() {
	for _, r := range s.All() {
		r.workers.Go(r.run)
	}
}

// Close ends all work.
func (s *Set) Close() (err error) {
	for _, r := range s.All() {
		err = errors.Join(err, r.close())
		r.saving.Lock()
		if failure := r.write(r.saved()); failure != nil { // only times are lost
			s.Log.Warn("cannot note the state of a remote", "remote", r.name, "error", failure)
		}
		r.saving.Unlock()
	}
	return err
}

// All returns the remotes, by name.
func (s *Set) All() []*Remote {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.remotes
}

// Of returns the remotes that carry a view, or with nil all of them. Those that are failing
// come last.
func (s *Set) Of(l *refs.Lineage) []blocks.Remote {
	var working, failing []blocks.Remote
	for _, r := range s.All() {
		switch {
		case l != nil && !r.Carries(l):
		case r.failure.Load() == nil:
			working = append(working, r)
		default:
			failing = append(failing, r)
		}
	}
	return append(working, failing...)
}

// Statuses describes each remote, those whose file is damaged too.
func (s *Set) Statuses() (list []Status) {
	for _, r := range s.All() {
		list = append(list, r.Status())
	}
	return append(list, s.Unreadable()...)
}

// Unreadable describes the remotes whose file is damaged.
func (s *Set) Unreadable() (list []Status) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, err := range s.unreadable {
		list = append(list, Status{Name: name, Err: err})
	}
	slices.SortFunc(list, func(a, b Status) int { return cmp.Compare(a.Name, b.Name) })
	return list
}

// Find returns the remote with this name.
func (s *Set) Find(name Name) (*Remote, error) {
	if err := name.Check(); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.IndexFunc(s.remotes, func(r *Remote) bool { return r.name == name }); i >= 0 {
		return s.remotes[i], nil
	}
	return nil, cmp.Or(s.unreadable[name], error(fault.Missing.Errorf("no remote %q in this home", name).WithHint("`ivy remote ls` lists them")))
}

// Wake has each remote look whether it has work. It returns at once.
func (s *Set) Wake() {
	for _, r := range s.All() {
		r.wake.Send()
	}
}

// Busy reports whether the daemon has to stay for the remotes' sake.
func (s *Set) Busy() bool {
	return !s.Net.Offline() && slices.ContainsFunc(s.All(), func(r *Remote) bool { return s.Poll() > 0 || r.Behind() })
}

// Reconnect takes over what has changed in a caller's environment, as the socket of an ssh agent.
func (s *Set) Reconnect(caller backend.Caller) (err error) {
	for _, r := range s.All() {
		if loc, changed := r.saved().Location.Refresh(caller); changed {
			err = errors.Join(err, r.relocate(loc))
		}
	}
	return err
}

func (r *Remote) relocate(loc backend.Location) error {
	if err := r.update(func(state *saved) { state.Location = loc }); err != nil {
		return err
	}
	return r.connect(loc)
}

// Remove forgets a remote. What is on it stays.
func (s *Set) Remove(name Name) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	r, err := s.Find(name)
	if r == nil && fault.KindOf(err) != fault.Failure {
		return err
	}
	if r != nil {
		r.saving.Lock()
		r.listed = false
		r.saving.Unlock()
	}
	if err := cmp.Or(os.Remove(s.fileOf(name)), disk.SyncDir(s.Dir)); err != nil {
		return err
	}
	s.mu.Lock()
	delete(s.unreadable, name)
	s.remotes = slices.DeleteFunc(slices.Clone(s.remotes), func(other *Remote) bool { return other == r })
	s.mu.Unlock()
	if r == nil {
		return nil
	}
	return r.close()
}

// Move has the remotes of a view carry the one that takes its place.
func (s *Set) Move(from, to objects.ID) (err error) {
	for _, r := range s.All() {
		if !slices.Contains(r.saved().Views, from) {
			continue
		}
		err = errors.Join(err, r.update(func(state *saved) {
			state.forget(from)
			state.carry(to)
			state.Replaced = append(state.Replaced, from)
		}))
		r.wake.Send()
	}
	return err
}

// Detach stops carrying a view, and removes the remotes that carried no other.
func (s *Set) Detach(view objects.ID) (err error) {
	for _, r := range s.All() {
		if slices.Equal(r.saved().Views, []objects.ID{view}) {
			err = errors.Join(err, s.Remove(r.name))
		} else {
			err = errors.Join(err, r.update(func(state *saved) { state.forget(view) }))
		}
	}
	return err
}
