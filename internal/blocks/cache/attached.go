package cache

import (
	"context"
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Pins returns the paths that are pinned in a view, without opening it.
func (s *Service) Pins(lineage objects.ID) (paths []tree.Path, err error) {
	o, err := loadIntent(s.Store, lineage)
	for _, p := range o.Pins {
		paths = append(paths, p.path())
	}
	return paths, err
}

// MovePins gives the pins of one view to another that is derived from it. What they
// cover there is fetched in the background.
func (s *Service) MovePins(from, to *refs.Lineage) error {
	source, err := s.view(from)
	if err != nil {
		return err
	}
	target, err := s.view(to)
	if err != nil {
		return err
	}
	moved := source.intent()
	if err := target.setIntent(func(o *intent) {
		for _, p := range moved.Pins {
			if !slices.ContainsFunc(o.Pins, func(other pin) bool { return other.path() == p.path() }) {
				o.Pins = append(o.Pins, p)
			}
		}
		o.Dropped = o.Dropped || moved.Dropped
		o.Demoted = o.Demoted || moved.Demoted
	}); err != nil {
		return err
	}
	s.changed.Send()
	return source.setIntent(func(o *intent) { o.Pins = nil })
}

// Forget ends the work for a view, and drops its pins and access rates.
func (s *Service) Forget(ctx context.Context, lineage objects.ID) error {
	s.mu.Lock()
	r := s.views[lineage]
	delete(s.views, lineage)
	s.mu.Unlock()
	if r != nil {
		release, err := r.takeTurn(ctx)
		if err != nil {
			return err
		}
		defer release()
	}
	if err := s.Store.Index().Drop(keyRates + string(lineage[:])); err != nil {
		return err
	}
	return s.Store.SetRefs(objects.Ref{Name: refIntent + string(lineage[:])})
}
