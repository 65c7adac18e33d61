package storagenode

import (
	"context"
	"maps"
	"time"

	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const (
	// fetchLimit leaves time to answer a request that waits for the lists.
	fetchLimit = shortTimeout / 2
	// fetchPause bounds the requests that refused machines can make a node send.
	fetchPause = 200 * time.Millisecond
	rosterLife = time.Hour
)

// roster is all the member lists of one view that a node has seen: as an anchor, as a
// member, or by asking the anchors. It is kept in memory only.
type roster struct {
	lists *refs.Registry

	// Guarded by the service's lock.
	used   time.Time
	merged [2]revision // of the anchor's lists and the home's own

	fetching worker.Lock
	fetched  time.Time // when the last fetch began; guarded by fetching
}

// revision is a lineage at one moment.
type revision struct {
	lineage *refs.Lineage
	version uint64
}

// rosterOf needs s.mu.
func (s *Service) rosterOf(lineage objects.ID) *roster {
	if s.rosters[lineage] == nil {
		lists, _ := refs.OpenRegistry(objects.NewMemoryStore()) // it is empty
		s.rosters[lineage] = &roster{lists: lists, fetching: worker.NewLock()}
	}
	r := s.rosters[lineage]
	r.used = time.Now()
	if b := s.anchored[lineage]; b != nil {
		r.merge(b.views.Lineage(lineage), &r.merged[0])
	}
	r.merge(s.cfg.Registry.Lineage(lineage), &r.merged[1])
	return r
}

func (r *roster) merge(l *refs.Lineage, last *revision) {
	if l == nil || *last == (revision{l, l.Version()}) {
		return
	}
	*last = revision{l, l.Version()}
	for _, b := range l.ViewBlocks() {
		if have := r.lists.Lineage(l.ID()); have == nil || have.ViewByID(b.ID()) == nil {
			_, _ = r.lists.AddView(b) // another registry has checked it
		}
	}
}

// membersOf returns the members of a view as far as the node knows them, or nil. It needs s.mu.
func (s *Service) membersOf(lineage objects.ID) *refs.View {
	if l := s.rosterOf(lineage).lists.Lineage(lineage); l != nil {
		return l.View()
	}
	return nil
}

// fetchLists asks the anchors for a view's lists, unless that has been done since a time.
func (s *Service) fetchLists(ctx context.Context, lineage objects.ID, since time.Time) {
	s.mu.Lock()
	r := s.rosterOf(lineage)
	s.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, fetchLimit)
	defer cancel()
	if r.fetching.Acquire(ctx) != nil {
		return
	}
	defer r.fetching.Release()
	if r.fetched.After(since) {
		return
	}
	worker.Sleep(ctx, fetchPause-time.Since(r.fetched))
	r.fetched = time.Now()
	_, _ = s.heads(ctx, r.lists, lineage) // else the known lists serve
}

func (s *Service) pruneRosters() {
	s.mu.Lock()
	defer s.mu.Unlock()
	held := map[objects.ID]bool{}
	for _, g := range s.groups {
		held[g.Lineage] = held[g.Lineage] || g.Held
	}
	maps.DeleteFunc(s.rosters, func(lineage objects.ID, r *roster) bool { return !held[lineage] && time.Since(r.used) > rosterLife })
}
