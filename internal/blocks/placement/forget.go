package placement

import "example.org/ivy/objects"

// Refresh takes up the work for views that have come into use.
func (s *Service) Refresh() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range s.views {
		v.wake.Send()
		v.wanting.Send()
	}
	s.wake.Send()
}

// Forget ends the work for a view. What is on the storage nodes stays for its other members.
func (s *Service) Forget(lineage objects.ID) error {
	s.mu.Lock()
	v := s.views[lineage]
	delete(s.views, lineage)
	s.mu.Unlock()
	if v != nil {
		v.workers.Stop()
	}
	return s.Store.SetRefs(objects.Ref{Name: refPlaced + string(lineage[:])})
}

// tended reports whether the home places and fetches for the view unasked.
func (v *view) tended() bool { return v.View().Reads(v.s.self) && v.s.InUse(v.Lineage) }
