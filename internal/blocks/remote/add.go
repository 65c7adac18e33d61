package remote

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Spec asks for a remote.
type Spec struct {
	Name     Name
	Location backend.Location
	// View is what it is to carry. It is nil in a home that has none.
	View *refs.Lineage
	// Lazy leaves there the content of the views that it brings.
	Lazy bool
}

// Add makes a remote where there is none yet, and takes in what is there. Given the name and
// place of one that the home has, it renews its credentials and adds the view. It returns
// the remote once the home has it, even with an error.
func (s *Set) Add(ctx context.Context, spec Spec) (*Remote, error) {
	s.changing.Lock()
	defer s.changing.Unlock()
	known, err := s.checkSpec(spec)
	if err != nil {
		return nil, err
	}
	r, err := s.newRemote(spec.Name, saved{Location: spec.Location, Lazy: spec.Lazy})
	if err != nil {
		return nil, err
	}
	r.seeking.Store(true)
	err = r.try(ctx, spec)
	if err != nil || known != nil {
		err = cmp.Or(r.explain(err), r.close())
		r = known
	}
	if err == nil && known != nil {
		err = known.relocate(spec.Location)
	}
	if err != nil {
		return nil, err
	}
	if err := s.keep(r, spec); err != nil {
		return nil, err
	}
	r.seeking.Store(true)
	defer r.wake.Send()
	defer r.seeking.Store(false)
	err = r.refresh(ctx, glance)
	if err == nil {
		err = r.pull(ctx, insist)
	}
	r.noteOutcome(err)
	if known == nil {
		r.workers.Go(r.run)
	}
	return r, r.explain(err)
}

// checkSpec returns the remote that spec adds to, if any.
func (s *Set) checkSpec(spec Spec) (known *Remote, err error) {
	if err := spec.Name.Check(); err != nil {
		return nil, err
	}
	if s.Net.Offline() {
		return nil, errOffline
	}
	for _, r := range s.All() {
		state := r.saved()
		samePlace := state.Location.SamePlace(spec.Location)
		switch {
		case r.name == spec.Name && samePlace:
			known = r
		case r.name == spec.Name:
			return nil, fault.Precondition.Errorf("this home has a remote %s already, at %s", r.name, state.Location.URL).
				WithHint("choose another name, or run `ivy remote rm %s` first", r.name)
		case samePlace && (spec.View == nil || slices.Contains(state.Views, spec.View.ID())):
			return nil, fault.Precondition.Errorf("that place is the remote %s already", r.name)
		}
	}
	return known, nil
}

// try reaches a remote before the home keeps it. A home with no view has no use for one whose
// views all leave it out.
func (r *Remote) try(ctx context.Context, spec Spec) error {
	// A place that the home knows was made before, so if it is empty now its disk is absent.
	isHere := func(other *Remote) bool { return other.saved().Location.SamePlace(spec.Location) }
	if err := r.greet(ctx, !slices.ContainsFunc(r.set.All(), isHere)); err != nil {
		return err
	}
	r.greeted = true
	if err := r.refresh(ctx, glance); err != nil || spec.View != nil {
		return err
	}
	lists, w := r.listsIn(r.catalog()), r.newWalker(ctx)
	var failure error
	for id := range lists {
		listed, err := listsMember(id, lists[id], w.get, r.set.Self())
		if listed {
			return nil
		}
		failure = cmp.Or(failure, err)
	}
	if failure != nil || len(lists) == 0 {
		return failure
	}
	return fault.Denied.Errorf("no view there lists this home").
		WithHint("its owner can run `ivy view add %s` and `ivy sync`; to restore your own, import your key first", r.set.Self())
}

// keep stores a remote, and lists it if it is new.
func (s *Set) keep(r *Remote, spec Spec) error {
	r.saving.Lock()
	isNew := !r.listed
	r.listed = true
	r.saving.Unlock()
	err := r.update(func(state *saved) {
		state.Lazy = state.Lazy || spec.Lazy
		if spec.View != nil {
			state.carry(spec.View.ID())
		}
	})
	if !isNew {
		return err
	}
	if err != nil {
		return errors.Join(err, r.close())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.unreadable, r.name)
	s.remotes = append(slices.Clone(s.remotes), r)
	slices.SortFunc(s.remotes, func(a, b *Remote) int { return cmp.Compare(a.name, b.name) })
	return nil
}

// listsIn returns the lists of members of each view that matters to the home.
func (r *Remote) listsIn(c *catalog) map[objects.ID][]objects.ID {
	related, lists := r.related(c), map[objects.ID][]objects.ID{}
	for _, writer := range slices.Sorted(maps.Keys(c.heads)) {
		for _, v := range c.heads[writer].Views {
			if related(v.Lineage) {
				lists[v.Lineage] = append(lists[v.Lineage], v.Lists...)
			}
		}
	}
	return lists
}
