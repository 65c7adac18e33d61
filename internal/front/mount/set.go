package mount

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
)

// savedFile lists the mounts of a home, for the daemon after this one.
const savedFile = "mounts"

// saved is the content of savedFile.
type saved struct {
	// Resume is set by a daemon that unmounted only to make way for another, or has yet
	// to mount what the last one had.
	Resume bool
	Mounts []savedMount
}

type savedMount struct {
	Dir  []byte
	View string
	Options
}

// Set is the mounts of one home. It is safe for concurrent use.
type Set struct {
	home *home.Home

	mounts atomic.Pointer[[]*mount] // replaced, never changed

	mu     sync.Mutex // held to mount or unmount
	resume bool
}

// Open returns the mounts of h. It mounts again what the last daemon had, if that
// one crashed or was upgraded.
func Open(h *home.Home) *Set {
	s := &Set{home: h}
	s.mounts.Store(new([]*mount))
	h.BeforeConfirm(s.Show)
	h.ServeMounts(s)
	h.Attach(s.attacher())
	b, err := os.ReadFile(filepath.Join(h.Dir(), savedFile))
	if errors.Is(err, os.ErrNotExist) {
		return s
	}
	var old saved
	if err == nil {
		old, err = codec.Decode[saved](b)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	err = errors.Join(err, s.clearStaging())
	due := slices.DeleteFunc(old.Mounts, func(m savedMount) bool { return !old.Resume && !abandoned(string(m.Dir)) })
	if len(due) > 0 { // this daemon may be killed too, just when a dead mount is gone
		err = errors.Join(err, s.write(saved{Resume: true, Mounts: due}))
	}
	for _, m := range due {
		err = errors.Join(err, s.add(context.Background(), Spec{string(m.Dir), m.View, m.Options}, true))
	}
	err = errors.Join(err, s.save(s.all()))
	if err != nil {
		h.Log().Warn("cannot restore the mounts", "error", err)
	}
	return s
}

func (s *Set) all() []*mount { return *s.mounts.Load() }

func (s *Set) at(dir string) *mount {
	for _, m := range s.all() {
		if m.Dir == dir {
			return m
		}
	}
	return nil
}

// List returns the mounts, oldest first.
func (s *Set) List() (specs []Spec) {
	for _, m := range s.all() {
		specs = append(specs, m.spec())
	}
	return specs
}

func (s *Set) save(mounts []*mount) error {
	state := saved{Resume: s.resume}
	for _, m := range mounts {
		state.Mounts = append(state.Mounts, savedMount{[]byte(m.Dir), m.spec().View, m.Options})
	}
	return s.write(state)
}

func (s *Set) write(state saved) error {
	path := filepath.Join(s.home.Dir(), savedFile)
	if len(state.Mounts) > 0 {
		return disk.Replace(path, codec.Encode(state))
	}
	if err := os.Remove(path); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

// Before says what a directory was when it was asked for.
type Before int

// What it can have been.
const (
	Vacant   Before = iota
	Restored        // mounted for the last daemon's sake
	Mounted
)

// Mount returns once spec.Dir, which [Resolve] gave, is ready.
func (s *Set) Mount(ctx context.Context, spec Spec) (was Before, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if m := s.at(spec.Dir); m != nil {
		was = Mounted
		if m.restored {
			was = Restored
		}
		if m.spec() == spec {
			m.restored = false
			return was, nil
		}
		if !m.restored {
			return was, fault.Precondition.Errorf("%s is mounted already, with another view or other flags", spec.Dir).
				WithHint("run `ivy unmount %s` first", spec.Dir)
		}
		if err := s.remove(m, false); err != nil {
			return was, err
		}
	}
	if err := s.add(ctx, spec, false); err != nil {
		return was, err
	}
	if err := s.save(s.all()); err != nil { // on a full disk, the files are still of use
		s.home.Log().Warn("cannot note the mount for the next daemon", "error", err)
	}
	return was, nil
}

func inside(dir, path string) bool {
	return strings.HasPrefix(path+"/", strings.TrimSuffix(dir, "/")+"/")
}

func (s *Set) add(ctx context.Context, spec Spec, restored bool) error {
	home, err := filepath.EvalSymlinks(s.home.Dir())
	if err != nil {
		return err
	}
	if inside(spec.Dir, home) || inside(home, spec.Dir) {
		return fault.Usage.Errorf("cannot mount on %s: it overlaps the home, %s", spec.Dir, home).WithHint("choose another directory")
	}
	for _, m := range s.all() {
		if inside(m.Dir, spec.Dir) || inside(spec.Dir, m.Dir) {
			return fault.Usage.Errorf("cannot mount on %s: it overlaps the mount at %s", spec.Dir, m.Dir).WithHint("choose another directory")
		}
	}
	dead := abandoned(spec.Dir)
	if !dead && mounted(spec.Dir) {
		return fault.Precondition.Errorf("another home has mounted %s", spec.Dir).WithHint("unmount it there first")
	}
	v, err := s.home.View(ctx, spec.View)
	if err != nil {
		return err
	}
	var m *mount
	if dead {
		m, err = s.revive(v, spec)
	} else {
		m, err = s.start(v, spec, spec.Dir)
	}
	if err != nil {
		return err
	}
	m.restored = restored
	s.mounts.Store(new(append(slices.Clone(s.all()), m)))
	go s.cleanUpWhenEnded(m)
	if !m.fs.delegates() {
		_ = v.Delegations.All().Recall(ctx) // it goes on if the caller gives up
	}
	return nil
}

// cleanUpWhenEnded cleans up after a mount that was ended from outside, as by umount.
func (s *Set) cleanUpWhenEnded(m *mount) {
	<-m.ended
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.at(m.Dir) != m {
		return
	}
	err := m.flush()
	m.stop()
	err = errors.Join(err, s.forget(m))
	if err != nil {
		m.fs.log.Error("cannot finish with a mount", "error", err)
	}
}

func (s *Set) forget(m *mount) error {
	s.mounts.Store(new(slices.DeleteFunc(slices.Clone(s.all()), func(other *mount) bool { return other == m })))
	return s.save(s.all())
}

func (s *Set) remove(m *mount, force bool) error {
	err := m.end(force)
	if m.fs.ctx.Err() == nil {
		return err
	}
	return errors.Join(err, s.forget(m))
}

// Unmount returns once all that was written to dir is on disk. It reports whether
// this home had mounted it.
func (s *Set) Unmount(dir string, force bool) (found bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.at(dir)
	if m == nil {
		return false, nil
	}
	return true, s.remove(m, force)
}

// hasSibling reports whether another mount shows the same files as fs.
func (s *Set) hasSibling(fs *fileSystem) bool {
	return slices.ContainsFunc(s.all(), func(m *mount) bool { return m.fs != fs && m.fs.view() == fs.view() })
}

// Show returns once every mount shows all the records that the home has.
func (s *Set) Show() {
	for _, m := range s.all() {
		fs := m.fs
		if _, current := fs.view().Tree.Latest(); !current && fs.top.fixed == nil {
			ctx, cancel := context.WithTimeout(fs.ctx, noticeWait)
			_, _ = fs.view().Tree.State(ctx) // the view's own worker goes on, and reports a failure
			cancel()
		}
		fs.mu.Lock()
		fs.awaitNotices()
		fs.mu.Unlock()
	}
}

// Announce makes the files that were created on a mount, and are still open, known
// to the rest of the home. Those it cannot store get their error when they are closed.
func (s *Set) Announce(ctx context.Context) {
	for _, m := range s.all() {
		ctx, cancel := context.WithTimeout(ctx, noticeWait)
		m.fs.announceAll(ctx)
		cancel()
	}
}

// Busy reports whether anything is mounted.
func (s *Set) Busy() bool { return len(s.all()) > 0 }

// Resume has the next daemon mount again what Close unmounts.
func (s *Set) Resume() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.resume = true
}

// Close stores all writes and unmounts everything, in use or not.
func (s *Set) Close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	mounts := s.all()
	for _, m := range mounts {
		if failed := m.end(true); failed != nil {
			err = errors.Join(err, fmt.Errorf("unmount %s: %w", m.Dir, failed))
		}
	}
	s.mounts.Store(new([]*mount))
	if !s.resume {
		mounts = nil
	}
	return errors.Join(err, s.save(mounts))
}
