package holders

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"sync"

	"example.org/ivy/internal/blocks"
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
	ID, Name, Zone       string
	Self, Member, Remote bool
	// Ordinary says that it never gives them up to make room.
	Ordinary bool
	// Away says that it could not be asked, but ought to have them.
	Away bool
}

// machine is one that may hold blocks, and what it said.
type machine struct {
	Holder
	member refs.Key // zero for a storage node
	peer   peer.ID
	ask    storagenode.Asker
	blocks []objects.ID // to ask about
	held   map[objects.ID]objects.Priority
}

// Census is what the machines that answered hold of some blocks.
type Census struct {
	machines []*machine
	// unasked is set if a member was left out for being away.
	unasked bool
}

// Asking adjusts [Service.Others].
type Asking struct {
	// Keep has members keep the blocks for a record that is about to be written.
	Keep bool
	// Without leaves the machines of these members out.
	Without []refs.Key
}

// question is how machines are asked.
type question struct {
	Asking
	prove bool
	// These, if set, wait until a member or the storage nodes may be asked, and report
	// whether they may.
	memberReady func(refs.Key) bool
	nodesReady  func() bool
	// last is set if the home is about to give up what may be its last ordinary copy. A remote
	// is then brought up to date, and every block is read back from it.
	last bool
}

// members lists the machines of members that can be asked, and those that are away and
// ought to have the blocks.
func (s *Service) members(l *refs.Lineage, ids []objects.ID, how Asking) (c Census) {
	view, behind := l.View(), map[refs.Key]bool{}
	for _, m := range s.Net.Status(l).Members {
		behind[m.Key] = m.Behind > 0 || m.LastSeen.IsZero()
		c.unasked = c.unasked || (!m.Connected && !slices.Contains(how.Without, m.Key))
	}
	for _, p := range s.Net.Peers() {
		id, err := peer.Decode(p.ID)
		away := !p.Connected && len(view.Members) <= meshed
		counts := view.Reads(p.Member) && !slices.Contains(how.Without, p.Member)
		if err != nil || !counts || (away && behind[p.Member]) {
			continue
		}
		holder := Holder{ID: p.ID, Name: view.Member(p.Member).Name, Member: true, Away: away}
		c.machines = append(c.machines, &machine{Holder: holder, member: p.Member, peer: id, ask: s.asker(l, p, how.Keep), blocks: ids})
	}
	return c
}

// addNodes adds the storage nodes that may have the blocks, unless they are members too.
func (s *Service) addNodes(ctx context.Context, c *Census, l *refs.Lineage, ids []objects.ID) {
	if !s.Storage.InUse() {
		return
	}
	if s.NodesReachable() {
		s.Storage.Locate(ctx, l, ids, 3, 0)
	} else {
		c.unasked = true
	}
	for _, n := range s.Storage.Likely(l.ID(), ids) {
		if !slices.ContainsFunc(c.machines, func(m *machine) bool { return m.peer == n.ID }) {
			holder := Holder{ID: n.ID.String(), Name: n.Name, Zone: n.Zone, Away: !n.Present}
			c.machines = append(c.machines, &machine{Holder: holder, peer: n.ID, ask: s.Storage.Asker(n.ID), blocks: n.Blocks})
		}
	}
}

func (s *Service) asker(l *refs.Lineage, p ivysync.Peer, keep bool) storagenode.Asker {
	return func(ctx context.Context, q storagenode.Query) (*storagenode.Inventory, error) {
		q.Keep = keep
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
		Holder: Holder{ID: s.Storage.Self().String(), Name: l.View().Member(s.Self()).Name, Zone: s.Storage.Offer().Zone, Self: true, Member: true},
		held:   map[objects.ID]objects.Priority{},
	}
	for _, id := range ids {
		self.held[id] = s.Store.Priority(id)
	}
	c := s.Others(ctx, l, ids, Asking{})
	c.machines = slices.Insert(c.machines, 0, self)
	return c
}

// Others is [Service.Census] without the home itself.
func (s *Service) Others(ctx context.Context, l *refs.Lineage, ids []objects.ID, how Asking) Census {
	return s.poll(ctx, l, ids, question{Asking: how})
}

func (s *Service) poll(ctx context.Context, l *refs.Lineage, ids []objects.ID, q question) Census {
	c := s.members(l, ids, q.Asking)
	var asking sync.WaitGroup
	ask := func(m *machine, ready func() bool) {
		if !m.Away {
			asking.Go(func() { m.Away = !ready() || s.inquire(ctx, m, q.prove) != nil })
		}
	}
	members := len(c.machines)
	for _, m := range c.machines {
		ask(m, func() bool { return q.memberReady == nil || q.memberReady(m.member) })
	}
	var remotes []*machine
	for _, r := range s.Remotes(l) {
		m := &machine{Holder: Holder{ID: "remote:" + r.Name(), Name: r.Name(), Remote: true}, blocks: ids}
		remotes = append(remotes, m)
		asking.Go(func() { m.Away = inquireRemote(ctx, r, m, q.last) != nil })
	}
	nodesReady := q.nodesReady == nil || (s.NodesReachable() && q.nodesReady())
	s.addNodes(ctx, &c, l, ids)
	for _, m := range c.machines[members:] {
		ask(m, func() bool { return nodesReady })
	}
	asking.Wait()
	c.machines = append(c.machines, remotes...)
	slices.SortFunc(c.machines, func(a, b *machine) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return c
}

// Complete reports whether every machine that could have the blocks has answered.
func (c Census) Complete() bool {
	return !c.unasked && !slices.ContainsFunc(c.machines, func(m *machine) bool { return m.Away })
}

// Firmest returns the firmest way in which any machine holds a block.
func (c Census) Firmest(id objects.ID) (firmest objects.Priority) {
	for _, m := range c.machines {
		firmest = max(firmest, m.held[id])
	}
	return firmest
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

func inquireRemote(ctx context.Context, r blocks.Remote, m *machine, last bool) error {
	if last {
		if err := r.Push(ctx); err != nil {
			return err
		}
	}
	held, err := r.Holds(ctx, m.blocks, last)
	m.held = map[objects.ID]objects.Priority{}
	for id := range held {
		m.held[id] = objects.Ordinary
	}
	return err
}

// Holders returns the machines that have all these blocks, and those that are away
// and ought to have some.
func (c Census) Holders(ids []objects.ID) (holders []Holder) {
	for _, m := range c.machines {
		weakest := objects.Ordinary
		for _, id := range ids {
			weakest = min(weakest, m.held[id])
		}
		expected := m.Member || len(ids) > 0 && slices.Contains(m.blocks, ids[0])
		if m.Away && expected || !m.Away && weakest != objects.Absent {
			h := m.Holder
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
