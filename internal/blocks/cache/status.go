package cache

import (
	"cmp"
	"slices"

	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Status is what a home keeps of a view. The cache is shared by all views.
type Status struct {
	Lazy              bool
	Cache, CacheLimit int64
	// Overfull says that the cache stays past its bound for want of other copies.
	Overfull bool
	Pins     []PinStatus
	// Interests are the files whose new versions are fetched unasked.
	Interests []tree.Path
}

// PinStatus is one pin.
type PinStatus struct {
	Path tree.Path
	// Exists is false while nothing is there.
	Exists bool
	// Complete says that all of it can be read offline.
	Complete bool
}

// Status reports on v in state, without using the network.
func (s *Service) Status(l *refs.Lineage, state *tree.State) (st Status, err error) {
	r, err := s.view(l)
	if err != nil {
		return st, err
	}
	st = Status{Lazy: r.lazy(), Cache: r.Store.Usage().Cache, CacheLimit: s.Settings().Size}
	st.Overfull = st.Cache > st.CacheLimit && s.overfull.Load()
	for _, p := range r.intent().Pins {
		e, err := p.find(state)
		if err != nil {
			return st, err
		}
		st.Pins = append(st.Pins, PinStatus{cmp.Or(e.Path, p.path()), e.Exists(), !e.Exists() || r.complete(state, e)})
	}
	slices.SortFunc(st.Pins, func(a, b PinStatus) int { return cmp.Compare(a.Path, b.Path) })
	for _, h := range r.rates.interests(s.Settings().Interest) {
		st.Interests = append(st.Interests, tree.Path(h.Path))
	}
	slices.Sort(st.Interests)
	return st, nil
}
