package lock

import (
	"sync"
	"time"

	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// waivers let this machine create names without asking a peer first.
//
// A request is always granted on its own machine, so two machines exclude each other as
// long as one of them asks the other. A peer that gives a waiver agrees to be the
// one who asks. The waiver ends as soon as that peer's member does so.
type waivers struct {
	mu       sync.Mutex
	byMember map[viewMember]*waiver
}

// viewMember is a member of one view.
type viewMember struct {
	lineage objects.ID
	member  refs.Key
}

// waiver is what one member's machines have waived. It is replaced whenever that
// member sends a Prepare, so an answer that crossed the Prepare goes to a waiver
// which is no longer used.
type waiver struct {
	since map[string]time.Time // when each machine was asked
}

// current returns the waiver from a member. Call it before asking, and pass the
// result to [waivers.add] with the answer.
func (ls *waivers) current(p viewMember) *waiver {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if ls.byMember[p] == nil {
		ls.byMember[p] = &waiver{since: map[string]time.Time{}}
	}
	return ls.byMember[p]
}

// add notes that a machine has waived, in answer to a Prepare sent at asked.
func (ls *waivers) add(l *waiver, machine string, asked time.Time) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l.since[machine] = asked
}

// revoke ends the waivers of all of a member's machines.
func (ls *waivers) revoke(p viewMember) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	delete(ls.byMember, p)
}

// hasWaiver reports whether p need not be asked. Call it only after the request is
// granted on this machine, so that a Prepare which comes later finds the grant.
func (s *Service) hasWaiver(l *refs.Lineage, p ivysync.Peer) bool {
	waived := s.waivers.current(viewMember{l.ID(), p.Member})
	s.waivers.mu.Lock()
	since, ok := waived.since[p.ID]
	s.waivers.mu.Unlock()
	return ok && worker.Elapsed(since) < s.timing.waiver && s.net.Current(l, p)
}
