package lock

import (
	"sync"
	"time"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// delegations let this machine create names without asking a peer first.
//
// A request is always granted on its own machine, so two machines exclude each other as
// long as one of them asks the other. A peer that gives a delegation agrees to be the
// one who asks. The delegation ends as soon as that peer's member does so.
type delegations struct {
	mu       sync.Mutex
	byMember map[viewMember]*delegation
}

// viewMember is a member of one view.
type viewMember struct {
	lineage objects.ID
	member  refs.Key
}

// delegation is what one member's machines have delegated. It is replaced whenever that
// member sends a Prepare, so an answer that crossed the Prepare goes to a delegation
// which is no longer used.
type delegation struct {
	since map[string]time.Time // when each machine was asked
}

// current returns the delegation from a member. Call it before asking, and pass the
// result to [delegations.add] with the answer.
func (ls *delegations) current(p viewMember) *delegation {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if ls.byMember[p] == nil {
		ls.byMember[p] = &delegation{since: map[string]time.Time{}}
	}
	return ls.byMember[p]
}

// add notes that a machine has delegated, in answer to a Prepare sent at asked.
func (ls *delegations) add(l *delegation, machine string, asked time.Time) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l.since[machine] = asked
}

// revoke ends the delegations of all of a member's machines.
func (ls *delegations) revoke(p viewMember) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	delete(ls.byMember, p)
}

// hasDelegation reports whether p need not be asked. Call it only after the request is
// granted on this machine, so that a Prepare which comes later finds the grant.
func (s *Service) hasDelegation(l *refs.Lineage, p ivysync.Peer) bool {
	delegated := s.delegations.current(viewMember{l.ID(), p.Member})
	s.delegations.mu.Lock()
	since, ok := delegated.since[p.ID]
	s.delegations.mu.Unlock()
	return ok && elapsed(since) < s.timing.delegation && s.net.Current(l, p)
}
