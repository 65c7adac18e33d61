package refs

import (
	"maps"
	"slices"
	"sync"

	"example.org/ivy/objects"
	"lukechampine.com/blake3"
)

// verdict is what the lists of a lineage add up to. It never changes.
type verdict struct {
	view *View
	// all has every list, in the order in which they are sent.
	all []*list
	// own leaves out those that wait, and those after a handover that this home does not
	// follow. leaves are the ones among them that nothing follows, the best first.
	own    []*list
	leaves []*list
	counts map[*list]bool
	// tenure is the last handover that this home follows, or the first list.
	tenure *list
	// merged says that each leaf is a signed copy of view, under a key that only its
	// readers have.
	merged bool
	// outnumber is the number that a list must pass for the first release to follow it, or
	// 0 if that needs no further list.
	outnumber uint64
	standing  func() Standing
}

func judge(g *graph) *verdict {
	if len(g.order) == 0 || g.hasGap() {
		return judgeDamaged(g)
	}
	a := newAuthority(g)
	v := &verdict{counts: map[*list]bool{}, tenure: a.tenures[len(a.tenures)-1]}
	// The handovers go first, so that a newcomer follows the same ones as its inviter.
	byNumbers := slices.SortedFunc(maps.Values(g.lists), byNumber)
	v.all = g.withPast(slices.Concat(a.tenures, byNumbers))

	var counting []*list
	followed := map[*list]bool{}
	for _, n := range g.order {
		if a.isForeign(n) {
			continue
		}
		v.own = append(v.own, n)
		for _, parent := range n.parents {
			followed[parent] = true
		}
		if a.counts(n) {
			v.counts[n] = true
			counting = append(counting, n)
		}
	}
	v.leaves = slices.DeleteFunc(slices.Clone(v.own), func(n *list) bool { return followed[n] })
	slices.SortFunc(v.leaves, v.bestFirst)
	v.standing = sync.OnceValue(v.weigh)
	v.decide(counting, g.format)
	return v
}

// judgeDamaged keeps the longest chain in force until the lost lists have been fetched.
func judgeDamaged(g *graph) *verdict {
	all := slices.SortedFunc(maps.Values(g.lists), byNumber)
	last := all[len(all)-1]
	v := &verdict{view: last.View, all: all, own: all, leaves: []*list{last}, counts: map[*list]bool{}, merged: true}
	for _, n := range all {
		v.counts[n] = true
	}
	v.standing = v.weigh
	return v
}

func (v *verdict) isDamaged() bool { return v.tenure == nil }

func (v *verdict) bestFirst(a, b *list) int {
	switch {
	case v.counts[a] == v.counts[b]:
		return byNumber(b, a)
	case v.counts[a]:
		return -1
	}
	return 1
}

// decide sets the view in force, and whether a list has to be signed for it.
func (v *verdict) decide(counting []*list, format int) {
	inTenure := slices.DeleteFunc(slices.Clone(counting), func(n *list) bool { return n.tenure != v.tenure })
	view := *slices.MaxFunc(inTenure, byNumber).View
	view.Members = mergeChanges(counting)

	// Rivals that only merged the same lists need no merge themselves. Otherwise an owner
	// and an admin who both merge would go on for ever.
	v.merged = !slices.ContainsFunc(v.leaves, func(leaf *list) bool {
		isCopy := v.counts[leaf] && leaf.tenure == v.tenure && sameMembers(leaf.Members, view.Members)
		return !isCopy || !v.coversAll(leaf)
	})
	longest := slices.MaxFunc(v.own, byNumber)
	if format == 1 && !slices.Contains(v.leaves, longest) {
		v.outnumber = longest.Number
	}

	switch {
	case !v.merged || len(v.leaves) > 1:
		view.ID = idOf(v.leaves)
		v.view = &view
	case len(v.counts) < len(v.all):
		v.view = new(*v.leaves[0].View) // a tree that sees another view looks for new keys
	default:
		v.view = v.leaves[0].View
		return
	}
	v.view.fallen = v.fallenKeys()
}

// fallenKeys returns those whom a void list gave a role, and who have none in the view.
func (v *verdict) fallenKeys() map[Key]bool {
	fallen := map[Key]bool{}
	for _, n := range v.own {
		for _, c := range n.changes {
			if _, listed := v.view.find(c.to.Key); !listed && !v.counts[n] {
				fallen[c.to.Key] = true
			}
		}
	}
	return fallen
}

// coversAll reports whether leaf follows every list that changed something or fell.
func (v *verdict) coversAll(leaf *list) bool {
	return !slices.ContainsFunc(v.own, func(n *list) bool {
		return !leaf.knows(n) && (len(n.changes) > 0 || !v.counts[n])
	})
}

// idOf names a view that nobody has signed by the lists that it comes from.
func idOf(leaves []*list) objects.ID {
	text := []byte("ivy 1 merged view\x00")
	for _, leaf := range leaves {
		text = append(text, leaf.ID[:]...)
	}
	return blake3.Sum256(text)
}

// outsiders returns, for each read key, those who were given it and may not read now.
// A list carries the keys of all that it follows.
func (v *verdict) outsiders() map[objects.KeyID]map[Key]Member {
	byEpoch := map[objects.KeyID]map[Key]Member{}
	for _, n := range v.all {
		if byEpoch[n.epoch] == nil {
			byEpoch[n.epoch] = map[Key]Member{}
		}
	}
	for _, n := range slices.Backward(v.all) {
		for _, m := range n.Members {
			if m.Role != Removed && !v.view.Reads(m.Key) {
				byEpoch[n.epoch][m.Key] = m
			}
		}
		for _, parent := range n.parents {
			if parent.epoch != n.epoch {
				maps.Copy(byEpoch[parent.epoch], byEpoch[n.epoch])
			}
		}
	}
	return byEpoch
}

// hasEpoch reports whether key is the read key of some list.
func (v *verdict) hasEpoch(key objects.Secret) bool {
	epoch := key.ID()
	return slices.ContainsFunc(v.own, func(n *list) bool { return n.epoch == epoch })
}
