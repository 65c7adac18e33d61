package lock

import (
	"sync"
	"time"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// leads spare a run of changes its Prepares. Two machines exclude each other as
// long as one of them asks the other, since a request is granted at home first. So
// a machine that leads a peer need not ask it, until that peer's member asks in turn.
type leads struct {
	mu   sync.Mutex
	over map[pair]*lead
}

type pair struct {
	lineage objects.ID
	member  refs.Key
}

// lead is replaced whenever its member sends a Prepare, so an answer that crossed
// one gives no lead.
type lead struct {
	since map[string]time.Time // by machine
}

// with returns the lead over a member's machines, for [leads.take].
func (ls *leads) with(p pair) *lead {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if ls.over[p] == nil {
		ls.over[p] = &lead{since: map[string]time.Time{}}
	}
	return ls.over[p]
}

func (ls *leads) take(l *lead, machine string, asked time.Time) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l.since[machine] = asked
}

func (ls *leads) drop(p pair) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	delete(ls.over, p)
}

// leading must be asked after the request is granted at home: a Prepare that comes
// later then finds it in the table.
func (s *Service) leading(l *refs.Lineage, p ivysync.Peer) bool {
	over := s.leads.with(pair{l.ID(), p.Member})
	s.leads.mu.Lock()
	since, ok := over.since[p.ID]
	s.leads.mu.Unlock()
	return ok && elapsed(since) < s.timing.lead && s.net.Current(l, p)
}
