package refs

import (
	"slices"
)

// authority works out which lists were signed by someone who had the right to.
// docs/members.md gives the rules.
type authority struct {
	// tenures are the first list and the handovers that this home follows, and next has
	// the one that ends each.
	tenures []*list
	next    map[*list]*list
	// grants are the lists in which an owner named someone an admin.
	grants map[Key][]*list
	// ends are those that give such a member any other role, or in which they hand over.
	ends map[Key][]*list
	// provisional has the admins' lists that count as far as the owners' lists tell.
	provisional map[*list]bool
}

func newAuthority(g *graph) *authority {
	a := &authority{next: map[*list]*list{}, grants: map[Key][]*list{}, ends: map[Key][]*list{}, provisional: map[*list]bool{}}
	for tenure := g.order[0]; tenure != nil; tenure = a.next[tenure] {
		a.tenures = append(a.tenures, tenure)
		a.next[tenure] = nil
		if handover := g.lists[g.handovers[tenure.ID]]; handover != nil && handover.placed() {
			a.next[tenure] = handover
		}
	}
	for _, n := range g.order {
		if n.Signer == nil && a.ownerMay(n) {
			a.note(n)
		}
	}
	// Admins are judged here by the owners' lists alone, so the order has no bearing.
	byOwners := &authority{grants: a.grants, ends: map[Key][]*list{}}
	for key, ends := range a.ends {
		byOwners.ends[key] = slices.Clone(ends)
	}
	for _, n := range g.order {
		if n.Signer != nil && !a.isForeign(n) && byOwners.staysAdmin(n) && a.withinRights(n) {
			a.provisional[n] = true
			a.note(n)
		}
	}
	return a
}

func (a *authority) note(n *list) {
	if n.isHandover() {
		a.ends[n.signer] = append(a.ends[n.signer], n)
	}
	for _, c := range n.changes {
		key := c.to.Key
		switch {
		case c.to.Admin && c.role:
			a.grants[key] = append(a.grants[key], n)
		case c.role && key != n.Owner: // one who becomes the owner loses no right
			a.ends[key] = append(a.ends[key], n)
		}
	}
}

// isForeign reports whether n comes after a handover that this home does not follow.
func (a *authority) isForeign(n *list) bool {
	if n.prev == nil {
		return false
	}
	_, followed := a.next[n.prev.tenure]
	return !followed
}

// ownerMay reports whether an owner signed n before handing the view over.
func (a *authority) ownerMay(n *list) bool {
	if n.prev == nil {
		return true
	}
	handover, followed := a.next[n.prev.tenure]
	return followed && (handover == nil || handover.knows(n))
}

// staysAdmin reports whether n's signer was an admin, and lost that in no list but those
// that were signed knowing n.
func (a *authority) staysAdmin(n *list) bool {
	return a.isAdmin(n.signer, n, func(end *list) bool { return !end.knows(n) })
}

// isAdmin reports whether key was named an admin before n, and again after each end that
// matters.
func (a *authority) isAdmin(key Key, n *list, matters func(end *list) bool) bool {
	grants := slices.DeleteFunc(slices.Clone(a.grants[key]), func(grant *list) bool { return !n.knows(grant) })
	return len(grants) > 0 && !slices.ContainsFunc(a.ends[key], func(end *list) bool {
		return matters(end) && !slices.ContainsFunc(grants, func(grant *list) bool { return grant.knows(end) })
	})
}

// withinRights reports whether an admin's list leaves the owner and the admins alone.
func (a *authority) withinRights(n *list) bool {
	return !slices.ContainsFunc(n.changes, func(c change) bool {
		return c.to.Admin || a.owns(c.to.Key, n) || a.isAdmin(c.to.Key, n, n.knows)
	})
}

// owns reports whether key owned the view when n was signed, or came to without knowing n.
func (a *authority) owns(key Key, n *list) bool {
	return slices.ContainsFunc(a.tenures, func(tenure *list) bool {
		end := a.next[tenure]
		return tenure.Owner == key && !tenure.knows(n) && (end == nil || !n.knows(end))
	})
}

func (a *authority) counts(n *list) bool {
	if n.Signer == nil {
		return a.ownerMay(n)
	}
	if !a.provisional[n] {
		return false
	}
	// Two who were named admins apart can each take the other for an ordinary member. Then
	// both changes stand, since neither may undo the other.
	lowersAdmin := slices.ContainsFunc(n.changes, func(c change) bool { return c.role && len(a.grants[c.to.Key]) > 0 })
	return lowersAdmin || a.staysAdmin(n)
}
