package lock

import (
	"sync"
	"time"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// delegations spare a run of changes its Prepares. Two machines exclude each other as
// long as one of them asks the other, since a request is granted at home first. So
// a machine that leads a peer need not ask it, until that peer's member asks in turn.
type delegations struct {
	mu       sync.Mutex
	byMember map[viewMember]*delegation
}

type viewMember struct {
	lineage objects.ID
	member  refs.Key
}

// delegation is replaced whenever its member sends a Prepare, so an answer that crossed
// one gives no lead.
type delegation struct {
	since map[string]time.Time // by machine
}

// current returns the lead over a member's machines, for [delegations.add].
func (ls *delegations) current(p viewMember) *delegation {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if ls.byMember[p] == nil {
		ls.byMember[p] = &delegation{since: map[string]time.Time{}}
	}
	return ls.byMember[p]
}

func (ls *delegations) add(l *delegation, machine string, asked time.Time) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l.since[machine] = asked
}

func (ls *delegations) revoke(p viewMember) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	delete(ls.byMember, p)
}

// hasDelegation must be asked after the request is granted at home: a Prepare that comes
// later then finds it in the table.
func (s *Service) hasDelegation(l *refs.Lineage, p ivysync.Peer) bool {
	over := s.delegations.current(viewMember{l.ID(), p.Member})
	s.delegations.mu.Lock()
	since, ok := over.since[p.ID]
	s.delegations.mu.Unlock()
	return ok && elapsed(since) < s.timing.delegation && s.net.Current(l, p)
}
