package folder

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/tree"
)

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
		delete(s.running, old.spec.ID)
		if err != nil { // it goes on as it was
			spec = &s.specs[slices.IndexFunc(s.specs, func(other Spec) bool { return other.ID == old.spec.ID })]
			approved = false
		}
	}
	if spec != nil && (err == nil || old != nil) {
		f = s.start(*spec, approved)
		s.running[spec.ID] = f
	}
	s.mu.Unlock()
	if old != nil && (spec == nil || spec.ID != old.spec.ID) {
		old.spec.unmark()
		err = old.forget()
	}
	return f, err
}

// Add starts to keep dir, which is absolute, and p in step. What either has is
// merged. A missing dir is made with perm.
func (s *Set) Add(ctx context.Context, v *home.View, dir string, p tree.Path, perm fs.FileMode) (Status, error) {
	return s.AddDirected(ctx, v, dir, p, perm, BothWays)
}

// AddDirected is [Set.Add] for a folder whose changes may travel one way only.
func (s *Set) AddDirected(ctx context.Context, v *home.View, dir string, p tree.Path, perm fs.FileMode, direction Direction) (Status, error) {
	f, err := s.add(ctx, v, resolve(dir), p, perm, direction)
	return s.statusAfterSync(ctx, f, err)
}

func (s *Set) add(ctx context.Context, v *home.View, dir string, p tree.Path, perm fs.FileMode, direction Direction) (*Folder, error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	if v.Historic() {
		return nil, fault.Denied.Errorf("a folder cannot follow the past").WithHint("`ivy get --at WHEN` makes a copy of it")
	}
	if within(resolve(s.home.Dir()), dir) {
		return nil, fault.Usage.Errorf("%s is in the ivy home", dir)
	}
	if err := cmp.Or(checkNotOnMount(v, dir), s.home.CheckHoldsNoRemote(dir)); err != nil {
		return nil, err
	}
	for _, f := range s.folders() {
		if other := f.spec; other.Dir == dir && other.View == v.Key() && other.Path == p && other.Direction == direction {
			return f, nil
		} else if other.Dir == dir || other.View == v.Key() && (within(other.Dir, dir) || within(dir, other.Dir)) {
			return nil, fault.Precondition.Errorf("%s overlaps the folder %s", dir, other.Dir).WithHint("`ivy folder rm` detaches that one")
		}
	}
	if err := s.refuseIfTaken(dir); err != nil {
		return nil, err
	}
	done, err := s.makeRoom(ctx, dir)
	defer done()
	if err != nil {
		return nil, err
	}
	spec, err := prepare(ctx, v, dir, p, perm, direction)
	if err != nil {
		return nil, err
	}
	return s.replace(nil, &spec, false)
}

func (s *Set) statusAfterSync(ctx context.Context, f *Folder, err error) (Status, error) {
	if err == nil {
		err = f.sync(ctx, false)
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
		err = s.keepOut(f.spec.Dir)
	}
	if err == nil {
		_, err = s.replace(f, nil, false)
	}
	return err
}

// Resume ends a pause. After a mass change it stores that change. With merge, or
// when one side has gone or is not the one that was synced,
// the folder starts afresh, which deletes nothing.
func (s *Set) Resume(ctx context.Context, dir string, merge bool, perm fs.FileMode) (Status, error) {
	f, err := s.resume(ctx, dir, merge, perm)
	return s.statusAfterSync(ctx, f, err)
}

func (s *Set) resume(ctx context.Context, dir string, merge bool, perm fs.FileMode) (*Folder, error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	f, err := s.find(dir)
	if err == nil {
		err = f.sync(ctx, true)
	}
	if err != nil {
		return nil, err
	}
	pause, paused := errors.AsType[*Pause](f.failure())
	spec := f.spec
	spec.Held = ""
	spec.HeldFor = ""
	if !paused && !f.awaitsDisk() {
		return f, nil
	}
	if paused && pause.Cause == MassChange && !merge && f.checkMarker() == nil {
		return s.replace(f, &spec, true)
	}
	if err := s.refuseIfTaken(spec.Dir); err != nil {
		return nil, err
	}
	v, err := s.home.View(ctx, spec.View.String())
	if err == nil {
		spec, err = prepare(ctx, v, spec.Dir, spec.Path, perm, spec.Direction)
	}
	if err != nil {
		return nil, err
	}
	return s.replace(f, &spec, false)
}
