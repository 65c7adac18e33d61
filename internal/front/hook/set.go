package hook

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/refs"
)

// Format turns events into the lines that commands read, each with its newline.
type Format struct {
	// Event returns a line for each change, and then one for each conflict.
	Event   func(*home.View, *refs.View, history.Event) ([][]byte, error)
	Finding func(fsck.Finding) ([][]byte, error)
}

// Set is the hooks of a home. It is safe for concurrent use.
type Set struct {
	home   *home.Home
	format Format
	broken error // some hooks cannot be read

	changing sync.Mutex // held to add, move, remove or close; before mu
	closed   bool

	mu     sync.Mutex // guards byName
	byName map[Name]*hook
}

// Open starts the hooks that h has.
func Open(h *home.Home, format Format) *Set {
	s := &Set{home: h, format: format, byName: map[Name]*hook{}}
	entries, err := os.ReadDir(s.dir())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.broken = fmt.Errorf("cannot read the hooks: %w", err)
	}
	for _, e := range entries {
		dir := filepath.Join(s.dir(), e.Name())
		if _, err := os.Lstat(filepath.Join(dir, stateFile)); errors.Is(err, fs.ErrNotExist) {
			_ = os.RemoveAll(dir) // a crash left it half added or half removed
			continue
		}
		loaded, err := s.load(dir)
		if err != nil {
			s.broken = fmt.Errorf("cannot read a hook: %w; remove %s, run `ivy daemon stop`, and add it again", err, dir)
			continue
		}
		s.byName[loaded.spec.Name] = loaded
	}
	for _, loaded := range s.hooks() {
		loaded.start()
	}
	h.Attach(home.Attacher{List: s.attached, Move: s.move, Detach: s.detach})
	h.OnFaults(s.raise)
	return s
}

func (s *Set) dir() string { return filepath.Join(s.home.Dir(), "hooks") }

func (s *Set) hooks() (list []*hook) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(s.byName)) {
		list = append(list, s.byName[name])
	}
	return list
}

func (s *Set) find(name Name) *hook {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byName[name]
}

// Add starts a hook, which has passed [Spec.Check], for what happens in v from now on.
func (s *Set) Add(ctx context.Context, v *home.View, spec Spec) (Status, error) {
	if v.Historic() {
		return Status{}, fault.Usage.Errorf("a historic view never changes")
	}
	now, err := v.Read(ctx)
	if err != nil {
		return Status{}, err
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	if s.find(spec.Name) != nil {
		return Status{}, fault.Precondition.Errorf("there is a hook %q already", spec.Name).WithHint("`ivy hook rm` removes it")
	}
	state := savedOf(spec)
	state.View = v.Key()
	state.Queued = now.Tips()
	dir := filepath.Join(s.dir(), rand.Text())
	h, err := s.create(dir, state)
	if err != nil {
		return Status{}, errors.Join(err, os.RemoveAll(dir))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.byName[spec.Name] = h
	h.start()
	return h.status(), nil
}

func (s *Set) create(dir string, state saved) (*hook, error) {
	err := errors.Join(
		s.home.Flush(),
		os.MkdirAll(filepath.Join(dir, queueDir), 0o700),
		os.MkdirAll(filepath.Join(dir, ownDir), 0o700),
		disk.Replace(filepath.Join(dir, stateFile), codec.Encode(state)),
		disk.SyncDir(s.dir()),
		disk.SyncDir(s.home.Dir()),
	)
	if err != nil {
		return nil, err
	}
	return s.load(dir)
}

// Remove ends a hook, with any run of it, and drops its pending events.
func (s *Set) Remove(name Name) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	h := s.find(name)
	if h == nil {
		return fault.Missing.Errorf("no hook %q in this home", name).WithHint("`ivy hook ls` lists them")
	}
	h.stop()
	if err := os.Remove(filepath.Join(h.dir, stateFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		h.start()
		return err
	}
	s.mu.Lock()
	delete(s.byName, name)
	s.mu.Unlock()
	return errors.Join(disk.SyncDir(h.dir), os.RemoveAll(h.dir))
}

// List returns the hooks by name. With an error, it returns those that can be read.
func (s *Set) List() (list []Status, err error) {
	for _, h := range s.hooks() {
		list = append(list, h.status())
	}
	return list, s.broken
}

// Busy reports whether there is a hook.
func (s *Set) Busy() bool { return len(s.hooks()) > 0 }

// Close kills the runs that are under way. They are repeated when the home is next opened.
func (s *Set) Close() error {
	s.changing.Lock()
	defer s.changing.Unlock()
	s.closed = true
	for _, h := range s.hooks() {
		h.stop()
	}
	return nil
}
