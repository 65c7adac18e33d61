package storagenode

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"github.com/libp2p/go-libp2p/core/peer"
)

// Unlisted returns the blocks that no known manifest of the view names.
func (s *Service) Unlisted(lineage objects.ID, ids []objects.ID) []objects.ID {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(ids), func(id objects.ID) bool {
		return slices.ContainsFunc(s.claims[id], func(cl claim) bool { return cl.Lineage == lineage })
	})
}

// Fetch gets blocks of l from the storage nodes, checks each against its ID, and
// hands it to keep, from several goroutines. If some cannot be had it fetches the
// others, and names the nodes that should hold them.
func (s *Service) Fetch(ctx context.Context, l *refs.Lineage, ids []objects.ID, keep func(objects.Block) error) error {
	var mu sync.Mutex
	var failure error
	open, tried := map[objects.ID]bool{}, map[*group]bool{}
	for _, id := range ids {
		open[id] = true
	}
	left := func() []objects.ID {
		return slices.DeleteFunc(slices.Clone(ids), func(id objects.ID) bool { return !open[id] })
	}
	take := func(b objects.Block) error {
		err := keep(b)
		mu.Lock()
		defer mu.Unlock()
		delete(open, b.ID())
		failure = cmp.Or(failure, err)
		return err
	}
	drain := func() {
		for len(open) > 0 && failure == nil && ctx.Err() == nil {
			work := s.assignReads(l.ID(), left(), tried)
			if len(work) == 0 {
				return
			}
			forEach(ctx, 12, work, func(w groupRead) { s.fetchGroup(ctx, w.group, w.ids, take) })
		}
	}
	s.Locate(ctx, l, s.Unlisted(l.ID(), ids), 0, 0)
	drain()
	if len(open) > 0 && failure == nil { // the blocks may have been grouped anew, or have moved
		before := len(s.listNodes())
		if e := s.endpoint(); e != nil {
			keys := []objects.ID{l.ID()}
			for _, w := range s.assignReads(l.ID(), left(), map[*group]bool{}) {
				keys = append(keys, w.key)
			}
			forEach(ctx, 4, keys[:min(len(keys), 4)], func(key objects.ID) { s.lookUp(ctx, e, string(key[:])) })
		}
		if len(s.listNodes()) > before {
			clear(tried)
		}
		s.Locate(ctx, l, left(), quorum, 0)
		drain()
	}
	if len(open) == 0 || failure != nil {
		return failure
	}
	first := left()[0]
	err := fault.Unreachable.Errorf("no storage node that answers has block %s", first.Short())
	var names []string
	for _, n := range s.Likely(l.ID(), []objects.ID{first}) {
		if !n.Present {
			names = append(names, n.Name)
		}
	}
	if len(names) > 0 {
		return err.WithHint("try again when one of these is online: %s", strings.Join(names, ", "))
	}
	return err
}

// groupRead is the blocks of one group that one request asks for.
type groupRead struct {
	*group
	ids []objects.ID
}

// assignReads gives each block to a group that has not been tried.
func (s *Service) assignReads(lineage objects.ID, ids []objects.ID, tried map[*group]bool) (work []groupRead) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var order []*group
	byGroup := map[*group][]Entry{}
	for _, id := range ids {
		for _, cl := range slices.Backward(s.claims[id]) {
			if cl.Lineage == lineage && !tried[cl.group] {
				if byGroup[cl.group] == nil {
					order = append(order, cl.group)
				}
				byGroup[cl.group] = append(byGroup[cl.group], Entry{ID: id, Size: cl.size})
				break
			}
		}
	}
	for _, g := range order {
		tried[g] = true
		for _, batch := range batches(byGroup[g], func(e Entry) int64 { return int64(e.Size) }) {
			w := groupRead{group: g}
			for _, e := range batch {
				w.ids = append(w.ids, e.ID)
			}
			work = append(work, w)
		}
	}
	return work
}

// fetchGroup gets blocks of one group from its likeliest holders, and hands each to
// keep.
func (s *Service) fetchGroup(ctx context.Context, g *group, ids []objects.ID, keep func(objects.Block) error) {
	order, copies := s.listNodes().from(g.key), g.Terms.Needs(s.Uptime())
	s.mu.Lock()
	order = readOrder(order, copies, int(g.Terms.Zones), func(c candidate) bool { return g.holders[c.id] || c.id == s.self && g.Held })
	s.mu.Unlock()
	var mu sync.Mutex
	open := map[objects.ID]bool{}
	for _, id := range ids {
		open[id] = true
	}
	s.hedge(ctx, order, 1, func(ctx context.Context, c candidate, moved *atomic.Int64) (enough, useful bool) {
		for more := true; more; {
			mu.Lock()
			want := slices.DeleteFunc(slices.Clone(ids), func(id objects.ID) bool { return !open[id] })
			mu.Unlock()
			if len(want) == 0 {
				return true, true
			}
			r, err := s.call(ctx, c.id, &request{Get: want}, longTimeout, moved)
			if err != nil {
				return false, false
			}
			more = false
			mu.Lock()
			for _, raw := range r.Blocks {
				if b, bad := objects.ParseBlock(raw); bad == nil && open[b.ID()] && err == nil {
					delete(open, b.ID())
					err = keep(b)
					more = r.More
				}
			}
			enough = len(open) == 0 || err != nil
			mu.Unlock()
			if enough {
				break
			}
		}
		return enough, false
	})
}

// Prospect is a storage node that may hold some blocks.
type Prospect struct {
	NodeInfo
	Blocks []objects.ID
}

// Likely returns the nodes to ask about these blocks: those known to hold them, and
// those where placement would have put them, present or not.
func (s *Service) Likely(lineage objects.ID, ids []objects.ID) (list []Prospect) {
	nodes, uptime := s.listNodes(), s.Uptime()
	where, blocks := map[*group]map[peer.ID]bool{}, map[peer.ID][]objects.ID{}
	s.mu.Lock()
	for _, id := range ids {
		for _, cl := range s.claims[id] {
			g := cl.group
			if g.Lineage == lineage && where[g] == nil {
				where[g] = maps.Clone(g.holders)
				order, copies, zones := nodes.from(g.key), g.Terms.Needs(uptime), int(g.Terms.Zones)
				for _, c := range slices.Concat(plan(order, copies, zones, func(candidate) bool { return true }), plan(order, 2*copies+quorum, zones, candidate.usable)) {
					where[g][c.id] = true
				}
			}
			for node := range where[g] {
				if have := blocks[node]; len(have) == 0 || have[len(have)-1] != id {
					blocks[node] = append(have, id)
				}
			}
		}
	}
	s.mu.Unlock()
	for _, n := range s.Nodes() {
		if len(blocks[n.ID]) > 0 && !n.Distrusted {
			list = append(list, Prospect{n, blocks[n.ID]})
		}
	}
	return list
}
