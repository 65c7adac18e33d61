package folder

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/node"
	"example.org/ivy/tree"
)

const specsFile = "folders"

// Set is the folders of a home. It is safe for concurrent use.
type Set struct {
	node *node.Node

	changing sync.Mutex // held to add, remove or resume; before mu

	mu      sync.Mutex // guards the fields below
	specs   []Spec
	running map[ID]*Folder
	broken  error // the list cannot be read
}

// Open starts the folders that n has.
func Open(n *node.Node) *Set {
	s := &Set{node: n, running: map[ID]*Folder{}}
	b, err := os.ReadFile(s.file())
	if err == nil {
		s.specs, err = codec.Decode[[]Spec](b)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		s.specs, s.broken = nil, fault.Failure.Errorf("cannot read the list of folders: %w", err).
			WithHint("remove %s, run `ivy daemon stop`, and add the folders again", s.file())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, spec := range s.specs {
		s.running[spec.ID] = s.start(spec, false)
	}
	return s
}

func (s *Set) file() string { return filepath.Join(s.node.Dir, specsFile) }

func (s *Set) ledger(id ID) ledger {
	return ledger{db: s.node.Store.Index(), prefix: keyLedger + id.String()}
}

// edit changes the list of folders, on disk first.
func (s *Set) edit(change func([]Spec) []Spec) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.broken != nil {
		return s.broken
	}
	specs := change(slices.Clone(s.specs))
	if err := disk.Replace(s.file(), codec.Encode(specs)); err != nil {
		return err
	}
	s.specs = specs
	return nil
}

// hold makes a pause last across restarts.
func (s *Set) hold(id ID, reason string) error {
	return s.edit(func(specs []Spec) []Spec {
		for i := range specs {
			if specs[i].ID == id {
				specs[i].Held = reason
			}
		}
		return specs
	})
}

func (s *Set) folders() (list []*Folder) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.running {
		list = append(list, f)
	}
	slices.SortFunc(list, func(a, b *Folder) int { return strings.Compare(a.spec.Dir, b.spec.Dir) })
	return list
}

// Busy reports whether there is a folder.
func (s *Set) Busy() bool { return len(s.folders()) > 0 }

// Close stops the folders. They catch up when the home is next opened.
func (s *Set) Close() error {
	for _, f := range s.folders() {
		f.close()
	}
	return nil
}

// List returns the folders, sorted by directory.
func (s *Set) List() (list []Status, err error) {
	for _, f := range s.folders() {
		list = append(list, f.Status())
	}
	return list, s.broken
}

// Settle returns once each folder is in step with what the home holds, or has
// stopped. With rescan it does not rely on notifications.
func (s *Set) Settle(ctx context.Context, rescan bool) error {
	folders := s.folders()
	return parallel(ctx, len(folders), func(i int) error { return folders[i].settle(ctx, rescan) })
}

// Publish waits until connected members have what the folders have stored.
func (s *Set) Publish(ctx context.Context) {
	for _, f := range s.folders() {
		if l := s.node.Registry.Lineage(f.spec.View); l != nil {
			s.node.Net.Publish(ctx, l)
		}
	}
}

// replace swaps one folder for another. Either may be nil.
func (s *Set) replace(old *Folder, spec *Spec, approved bool) (f *Folder, err error) {
	if old != nil {
		old.close()
	}
	err = s.edit(func(specs []Spec) []Spec {
		specs = slices.DeleteFunc(specs, func(other Spec) bool { return old != nil && other.ID == old.spec.ID })
		if spec != nil {
			specs = append(specs, *spec)
		}
		return specs
	})
	s.mu.Lock()
	if old != nil {
		if delete(s.running, old.spec.ID); err != nil { // it goes on as it was
			spec, approved = &s.specs[slices.IndexFunc(s.specs, func(other Spec) bool { return other.ID == old.spec.ID })], false
		}
	}
	if spec != nil && (err == nil || old != nil) {
		f = s.start(*spec, approved)
		s.running[spec.ID] = f
	}
	s.mu.Unlock()
	if old != nil && (spec == nil || spec.ID != old.spec.ID) {
		old.spec.unmark()
		err = old.ledger.db.Drop(old.ledger.prefix)
	}
	return f, err
}

// Add starts to keep dir, which is absolute, and p in step. What either has is
// merged. A missing dir is made with perm.
func (s *Set) Add(ctx context.Context, v *node.View, dir string, p tree.Path, perm fs.FileMode) (Status, error) {
	f, err := s.add(ctx, v, resolve(dir), p, perm)
	return s.settled(ctx, f, err)
}

func (s *Set) add(ctx context.Context, v *node.View, dir string, p tree.Path, perm fs.FileMode) (*Folder, error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	if v.Historic() {
		return nil, fault.Denied.Errorf("a folder cannot follow the past").WithHint("`ivy get --at WHEN` makes a copy of it")
	} else if within(resolve(s.node.Dir), dir) {
		return nil, fault.Usage.Errorf("%s is in the ivy home", dir)
	}
	for _, f := range s.folders() {
		if other := f.spec; other.Dir == dir && other.View == v.Key() && other.Path == p {
			return f, nil
		} else if within(other.Dir, dir) || within(dir, other.Dir) {
			return nil, fault.Precondition.Errorf("%s overlaps the folder %s", dir, other.Dir).WithHint("`ivy folder rm` detaches that one")
		}
	}
	spec, err := prepare(ctx, v, dir, p, perm)
	if err != nil {
		return nil, err
	}
	return s.replace(nil, &spec, false)
}

func (s *Set) settled(ctx context.Context, f *Folder, err error) (Status, error) {
	if err == nil {
		err = f.settle(ctx, false)
	}
	if err != nil {
		return Status{}, err
	}
	return f.Status(), nil
}

func (s *Set) find(dir string) (*Folder, error) {
	for _, f := range s.folders() {
		if f.spec.Dir == dir || f.spec.Dir == resolve(dir) {
			return f, nil
		}
	}
	return nil, fault.Missing.Errorf("%s is not a folder of this home", dir).WithHint("`ivy folder ls` lists them")
}

// Remove detaches a folder. The files stay, on both sides.
func (s *Set) Remove(dir string) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	f, err := s.find(dir)
	if err == nil {
		_, err = s.replace(f, nil, false)
	}
	return err
}

// Resume ends a pause. After a mass change it stores that change. With merge, or
// when one side has gone, the folder starts afresh, which deletes nothing.
func (s *Set) Resume(ctx context.Context, dir string, merge bool, perm fs.FileMode) (Status, error) {
	f, err := s.resume(ctx, dir, merge, perm)
	return s.settled(ctx, f, err)
}

func (s *Set) resume(ctx context.Context, dir string, merge bool, perm fs.FileMode) (*Folder, error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	f, err := s.find(dir)
	if err == nil {
		err = f.settle(ctx, true)
	}
	if err != nil {
		return nil, err
	}
	pause, paused := errors.AsType[*Pause](f.failure())
	spec := f.spec
	if spec.Held = ""; !paused {
		return f, nil
	} else if pause.Cause == MassChange && !merge && f.checkMarker() == nil {
		return s.replace(f, &spec, true)
	}
	v, err := s.node.View(ctx, spec.View.String())
	if err == nil {
		spec, err = prepare(ctx, v, spec.Dir, spec.Path, perm)
	}
	if err != nil {
		return nil, err
	}
	return s.replace(f, &spec, false)
}
