package sync

import (
	"maps"
	"slices"
	"time"

	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/refs"
)

// Status is what a node knows of the other members of a view.
type Status struct {
	Members []MemberStatus // all who read the view, but this one
	// Unsent counts this member's records that no other machine is known to hold together
	// with their content. So a lazy member's confirmation does not count.
	Unsent int
}

// MemberStatus sums up a member's machines.
type MemberStatus struct {
	Key       refs.Key
	Connected bool
	LastSeen  time.Time // zero if never
	// Behind counts the records held here that the member is not known to hold.
	Behind int
	// Holds has the newest records that its machines have confirmed.
	Holds refs.Vector
	// Stale says that it is connected, and shows an older head of some log than
	// a record has named. See [Node.Expect].
	Stale bool
	// Indirect says that the view is large, and that none of the member's machines
	// is a neighbour. Changes reach it through others, so Behind may be too high.
	Indirect bool
	// Outdated says that one of its machines was last seen with the first release, which
	// cannot share a view that has an admin.
	Outdated bool
}

// Status reports on l without using the network.
func (n *Node) Status(l *refs.Lineage) (st Status) {
	view, heads := l.Heads()
	tips := refs.TipsOf(heads)
	n.mu.Lock()
	defer n.mu.Unlock()
	machines := map[refs.Key][]*machine{}
	for _, m := range n.machines {
		n.noteHolds(m)
		machines[m.PeerRecord.Member] = append(machines[m.PeerRecord.Member], m)
	}
	unseen := n.unseen(l)
	var anyone refs.Vector
	for _, m := range machines[n.self] {
		anyone = append(anyone, m.holdsWhole(l.ID())...)
	}
	for _, member := range view.Members {
		if member.Key == n.self || !view.Reads(member.Key) {
			continue
		}
		ms := MemberStatus{Key: member.Key}
		var holds refs.Vector
		for _, m := range machines[member.Key] {
			holds = append(holds, m.Holds[l.ID()]...)
			anyone = append(anyone, m.holdsWhole(l.ID())...)
			if m.lastSeen().After(ms.LastSeen) {
				ms.LastSeen = m.lastSeen()
			}
			_, spoke := n.core.Has(m.peerID(), l.ID())
			ms.Outdated = ms.Outdated || m.Outdated
			ms.Connected = ms.Connected || m.connected()
			ms.Stale = ms.Stale || m.connected() && spoke && lacking(m.Holds[l.ID()], unseen, tips) > 0
		}
		ms.Indirect = !ms.Connected && slices.ContainsFunc(machines[member.Key], func(m *machine) bool { return m.notNeighbour })
		ms.Holds = refs.Sorted(holds)
		ms.Behind = lacking(ms.Holds, tips, tips)
		st.Members = append(st.Members, ms)
	}
	own := slices.DeleteFunc(slices.Clone(tips), func(t refs.Tip) bool { return t.Log.Member != n.self })
	st.Unsent = lacking(refs.Sorted(anyone), own, tips)
	return st
}

// Receiving reports whether blocks are arriving that no head reaches yet.
func (n *Node) Receiving() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.core != nil && n.core.Pulling()
}

// lacking counts the records up to tips that holds does not reach, by their numbers
// alone. Of a branch that it lacks in a forked log, it counts at least one.
func lacking(holds, tips, branches refs.Vector) (count int) {
	for _, t := range tips {
		left := t.Seq
		for _, h := range holds.Of(t.Log) {
			gap := t.Seq - min(h.Seq, t.Seq)
			if h != t && (h.Seq == t.Seq || slices.Contains(branches.Of(t.Log), h)) {
				gap = max(gap, 1)
			}
			left = min(left, gap)
		}
		count += int(min(left, 1<<31))
	}
	return count
}

// expectation holds the tips that records name, and the search for their records.
type expectation struct {
	lineage *refs.Lineage
	tips    refs.Vector
	asked   map[question]bool
	request *exchange.Request
	about   refs.Tip
	found   map[refs.Tip]bool
}

type question struct {
	session *session
	tip     refs.Tip
}

// Expect sets the tips that l's records name and no head has shown. Members whose
// heads fall short of them count as stale, and each is asked for those records in
// the background. It returns at once.
func (n *Node) Expect(l *refs.Lineage, tips refs.Vector) {
	tips = refs.Sorted(slices.Clone(tips[:min(len(tips), exchange.MaxHeads)]))
	n.mu.Lock()
	defer n.mu.Unlock()
	old := n.expected[l.ID()]
	if old != nil && slices.Equal(old.tips, tips) {
		return
	}
	delete(n.expected, l.ID())
	if old != nil && old.request != nil {
		old.request.Cancel()
	}
	if len(tips) > 0 {
		n.expected[l.ID()] = &expectation{lineage: l, tips: tips, asked: map[question]bool{}, found: map[refs.Tip]bool{}}
	}
}

// unseen returns the expected tips that no head covers, or is about to.
func (n *Node) unseen(l *refs.Lineage) refs.Vector {
	x := n.expected[l.ID()]
	if x == nil {
		return nil
	}
	held := refs.TipsOf(l.Held())
	return slices.DeleteFunc(slices.Clone(x.tips), func(t refs.Tip) bool {
		covered, _ := held.Covers(t, n.opts.Registry.Store().Get) // a chain that cannot be read covers nothing
		return covered || n.core.Awaits(l.ID(), t.Log)
	})
}

// seekExpected asks one more question for each lineage.
func (n *Node) seekExpected() {
	for _, x := range n.expected {
		if x.request != nil && !x.request.Done {
			continue
		}
		if x.request != nil {
			x.found[x.about] = x.request.Err == nil
			x.request = nil
		}
		maps.DeleteFunc(x.asked, func(q question, _ bool) bool { return q.session.err != nil })
		for _, tip := range n.unseen(x.lineage) {
			for _, m := range n.membersOf(x.lineage) {
				if q := (question{m.session, tip}); x.request == nil && m.connected() && !x.found[tip] && !x.asked[q] {
					x.asked[q], x.about, x.request = true, tip, n.core.FetchLog(m.peerID(), x.lineage.ID(), tip)
				}
			}
		}
	}
}
