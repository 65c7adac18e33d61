package refs

import (
	"maps"
	"slices"

	"example.org/ivy/objects"
)

// Standing says how a lineage's lists of members stand with each other, for one home.
type Standing struct {
	// Unmerged says that lists were signed apart, and that no list covers them all yet.
	Unmerged bool
	// Contested says that an owner signed rival handovers, so that members may disagree.
	Contested bool
	// Held says that [Lineage.Hold] keeps a newer view from coming into force.
	Held bool
	// Exposed are those who may not read the view, and can open what this home writes.
	Exposed []Member
	// Fallen are the changes that do not count, because their signer had lost the right to
	// make them. They are reported until the members next change.
	Fallen []FallenChange
	// Void is the number of lists that do not count.
	Void int
	// StrayKeys are the read keys of void lists that the lists in force lack. Records that
	// count may be sealed under them, so an owner or admin needs them: see [Lineage.Merge].
	StrayKeys []objects.Secret
}

// FallenChange is what a void list did to a member.
type FallenChange struct {
	Signer Key
	// Member is the entry that the list gave them.
	Member Member
	// Handover says that it made them the owner.
	Handover bool
}

// Standing reports on the lists as id sees them. With nil, it leaves out what depends on
// keys. The result must not be changed.
func (l *Lineage) Standing(id *Identity) Standing {
	v := l.judged()
	st := v.standing()
	if id != nil {
		if k, err := l.keysOf(id); err == nil {
			st.Exposed = k.exposed
			st.StrayKeys = k.stray
		}
	}
	if held := l.View(); held.ID != v.view.ID && l.holds() {
		st.Held = true
		st.Exposed = slices.DeleteFunc(slices.Clone(held.Members), func(m Member) bool { return !held.Reads(m.Key) || v.view.Reads(m.Key) })
	}
	return st
}

func (v *verdict) weigh() Standing {
	st := Standing{Unmerged: !v.merged, Void: len(v.all) - len(v.counts)}
	if st.Void == 0 {
		return st
	}
	changed := slices.DeleteFunc(slices.Clone(v.own), func(n *list) bool { return !v.counts[n] || len(n.changes) == 0 })
	for _, n := range v.own {
		if v.counts[n] {
			continue
		}
		st.Contested = st.Contested || n.isHandover()
		if slices.ContainsFunc(changed, func(later *list) bool { return later.knows(n) }) {
			continue
		}
		for _, c := range n.changes {
			handover := n.isHandover() && c.to.Key == n.Owner
			if handover || c.role && v.view.Member(c.to.Key).Rank() != c.to.Rank() {
				st.Fallen = append(st.Fallen, FallenChange{Signer: n.signer, Member: c.to, Handover: handover})
			}
		}
	}
	return st
}

func sortedMembers(set map[Key]Member) []Member {
	return slices.SortedFunc(maps.Values(set), func(a, b Member) int { return a.Key.Compare(b.Key) })
}
