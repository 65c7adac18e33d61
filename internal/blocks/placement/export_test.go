package placement

import "example.org/ivy/refs"

// ForgetAudit makes the next audit due.
func (s *Service) ForgetAudit(l *refs.Lineage) {
	v := s.view(l)
	v.pushing <- struct{}{}
	v.placed.Audited = 0
	<-v.pushing
}
