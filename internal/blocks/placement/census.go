package placement

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/peer/storagenode"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"github.com/libp2p/go-libp2p/core/peer"
)

// In a view of more members than this, a home is connected to only a few.
const meshed = 16

// Holder is a machine that has some blocks.
type Holder struct {
	ID, Name, Zone string
	Self, Member   bool
	// Ordinary says that it never gives them up to make room.
	Ordinary bool
	// Away says that it could not be asked, but ought to have them.
	Away bool
}

// machine is one that may hold blocks, and what it said.
type machine struct {
	Holder
	peer   peer.ID
	ask    storagenode.Asker
	blocks []objects.ID // to ask about
	held   map[objects.ID]objects.Priority
}

// Census is what the machines that answered hold of some blocks.
type Census struct{ machines []*machine }

func (s *Service) serveHolds(_ context.Context, _ *refs.Lineage, _ refs.Key, req []byte) ([]byte, error) {
	q, err := codec.DecodeMessage[storagenode.Query](req)
	if err != nil {
		return nil, err
	}
	inv, err := s.Storage.Answer(q, func(objects.ID) bool { return true })
	return codec.Encode(inv), err
}

// others lists each machine once, though it be both a member and a storage node.
func (s *Service) others(ctx context.Context, l *refs.Lineage, ids []objects.ID) (list []*machine) {
	view, behind := l.View(), map[refs.Key]bool{}
	for _, m := range s.Net.Status(l).Members {
		behind[m.Key] = m.Behind > 0 || m.LastSeen.IsZero()
	}
	for _, p := range s.Net.Peers() {
		id, err := peer.Decode(p.ID)
		away := !p.Connected && len(view.Members) <= meshed
		if err == nil && view.Reads(p.Member) && (!away || !behind[p.Member]) {
			holder := Holder{ID: p.ID, Name: view.Member(p.Member).Name, Member: true, Away: away}
			list = append(list, &machine{Holder: holder, peer: id, ask: s.asker(l, p), blocks: ids})
		}
	}
	if !s.Storage.InUse() {
		return list
	}
	if s.reachable() {
		s.Storage.Locate(ctx, l, ids, 3, 0)
	}
	for _, n := range s.Storage.Likely(l.ID(), ids) {
		if !slices.ContainsFunc(list, func(m *machine) bool { return m.peer == n.ID }) {
			holder := Holder{ID: n.ID.String(), Name: n.Name, Zone: n.Zone, Away: !n.Present}
			list = append(list, &machine{Holder: holder, peer: n.ID, ask: s.Storage.Asker(n.ID), blocks: n.Blocks})
		}
	}
	return list
}

func (s *Service) asker(l *refs.Lineage, p ivysync.Peer) storagenode.Asker {
	return func(ctx context.Context, q storagenode.Query) (*storagenode.Inventory, error) {
		answer, err := s.Net.Call(ctx, l, p, callHolds, codec.Encode(q))
		if err != nil {
			return nil, err
		}
		return codec.DecodeMessage[*storagenode.Inventory](answer)
	}
}

// Census asks the members and storage nodes that may hold these blocks, and
// spot-checks their answers. A machine that does not answer by the end of ctx counts
// as away.
func (s *Service) Census(ctx context.Context, l *refs.Lineage, ids []objects.ID) Census {
	self := &machine{
		Holder: Holder{ID: s.Storage.Self().String(), Name: l.View().Member(s.self).Name, Zone: s.Storage.Offer().Zone, Self: true, Member: true},
		held:   map[objects.ID]objects.Priority{},
	}
	for _, id := range ids {
		self.held[id] = s.store.Priority(id)
	}
	c := s.poll(ctx, l, ids, false)
	c.machines = slices.Insert(c.machines, 0, self)
	return c
}

func (s *Service) poll(ctx context.Context, l *refs.Lineage, ids []objects.ID, prove bool) Census {
	c := Census{s.others(ctx, l, ids)}
	var asking sync.WaitGroup
	for _, m := range c.machines {
		if !m.Away {
			asking.Go(func() { m.Away = s.inquire(ctx, m, prove) != nil })
		}
	}
	asking.Wait()
	slices.SortFunc(c.machines, func(a, b *machine) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return c
}

func (s *Service) inquire(ctx context.Context, m *machine, prove bool) error {
	priorities, zone, err := s.Storage.Inquire(ctx, m.peer, m.ask, m.blocks, prove)
	if err != nil {
		return err
	}
	held := map[objects.ID]objects.Priority{}
	var claimed []objects.ID
	for i, p := range priorities {
		if p != objects.Absent {
			held[m.blocks[i]] = p
			claimed = append(claimed, m.blocks[i])
		}
	}
	if !prove && len(claimed) > 0 {
		const samples = 4
		rand.Shuffle(len(claimed), func(i, j int) { claimed[i], claimed[j] = claimed[j], claimed[i] })
		var honest bool
		sample := claimed[:min(len(claimed), samples)]
		if m.Member {
			priorities, _, err = s.Storage.Inquire(ctx, m.peer, m.ask, sample, true)
			honest = !slices.Contains(priorities, objects.Absent)
		} else {
			var failed map[objects.ID]bool
			failed, err = s.Storage.Shows(ctx, m.peer, sample)
			honest = len(failed) == 0
		}
		if err != nil || !honest {
			return err
		}
	}
	m.held, m.Zone = held, zone
	return nil
}

// Holders returns the machines that have all these blocks, and those that are away
// and ought to have some.
func (c Census) Holders(ids []objects.ID) (holders []Holder) {
	for _, m := range c.machines {
		weakest := objects.Ordinary
		for _, id := range ids {
			weakest = min(weakest, m.held[id])
		}
		if h := m.Holder; m.Away && (m.Member || len(ids) > 0 && slices.Contains(m.blocks, ids[0])) || !m.Away && weakest != objects.Absent {
			h.Ordinary = weakest == objects.Ordinary && !m.Away
			holders = append(holders, h)
		}
	}
	return holders
}

// Partial returns the machines that have some of these blocks, and not all. A large
// file is spread over many.
func (c Census) Partial(ids []objects.ID) (holders []Holder) {
	for _, m := range c.machines {
		has := func(id objects.ID) bool { return m.held[id] != objects.Absent }
		if slices.ContainsFunc(ids, has) && slices.ContainsFunc(ids, func(id objects.ID) bool { return !has(id) }) {
			holders = append(holders, m.Holder)
		}
	}
	return holders
}

// Spread returns the copies of the least replicated block, and the zones of the
// least spread one. A cache is no copy.
func (c Census) Spread(ids []objects.ID) (copies, zones int) {
	var seen []string
	for i, id := range ids {
		n := 0
		seen = seen[:0]
		for _, m := range c.machines {
			if m.held[id] < objects.Lent {
				continue
			}
			n++
			if m.Zone != "" && !slices.Contains(seen, m.Zone) {
				seen = append(seen, m.Zone)
			}
		}
		if z := max(len(seen), min(n, 1)); i == 0 {
			copies, zones = n, z
		} else {
			copies = min(copies, n)
			zones = min(zones, z)
		}
	}
	return copies, zones
}

// Copies returns those of the least replicated block, the home's included.
func (c Census) Copies(ids []objects.ID) int {
	copies, _ := c.Spread(ids)
	return copies
}

// Relinquish calls free with the blocks that at least need other machines prove to
// hold as ordinary data, and returns the rest. The home's copies count for nothing
// meanwhile, so two homes cannot each rely on the other. What the home holds as a
// storage node is neither freed nor returned.
func (s *Service) Relinquish(ctx context.Context, l *refs.Lineage, ids []objects.ID, need int, free func(safe []objects.ID) error) (kept []objects.ID, err error) {
	kept = slices.DeleteFunc(slices.Clone(ids), func(id objects.ID) bool { return s.Storage.Holds(id) || s.store.Priority(id) == objects.Absent })
	var safe []objects.ID
	for try, contended := 0, true; try < 3 && contended && len(kept) > 0 && ctx.Err() == nil; try++ {
		select { // when both were turned down, one of them gets through now
		case <-ctx.Done():
		case <-time.After(time.Duration(try) * rand.N(300*time.Millisecond)):
		}
		stay := s.Storage.Leave(kept)
		var proved []objects.ID
		proved, kept, contended = s.poll(ctx, l, kept, true).split(kept, max(need, 1))
		defer s.Storage.Leave(proved)()
		stay()
		safe = append(safe, proved...)
	}
	if len(safe) > 0 {
		err = free(safe)
	}
	return kept, err
}

// split also reports whether any block fell short only because a holder is giving it up.
func (c Census) split(ids []objects.ID, need int) (safe, kept []objects.ID, contended bool) {
	for _, id := range ids {
		firm, some := 0, 0
		for _, m := range c.machines {
			if m.held[id] == objects.Ordinary {
				firm++
			}
			if m.held[id] != objects.Absent {
				some++
			}
		}
		if firm >= need {
			safe = append(safe, id)
		} else {
			kept = append(kept, id)
			contended = contended || some >= need
		}
	}
	return safe, kept, contended
}
