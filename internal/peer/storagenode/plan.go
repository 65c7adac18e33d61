package storagenode

import "slices"

// plan picks the nodes that are to hold something, from those that could, closest
// first. It takes the closest node of each zone until there are enough zones, and
// then the closest of the rest. A node that names no zone adds none.
func plan(order []candidate, copies, zones int, usable func(candidate) bool) (targets []candidate) {
	order = slices.DeleteFunc(slices.Clone(order), func(c candidate) bool { return !usable(c) })
	chosen, seen := make([]bool, len(order)), map[string]bool{}
	for i, c := range order {
		if zones > 1 && len(seen) < zones && c.zone != "" && !seen[c.zone] {
			chosen[i], seen[c.zone] = true, true
		}
	}
	spare := copies - len(seen)
	for i, c := range order {
		if !chosen[i] && spare > 0 {
			chosen[i] = true
			spare--
		}
		if chosen[i] {
			targets = append(targets, c)
		}
	}
	return targets
}

func (c candidate) usable() bool { return c.trusted && c.away == 0 }

// readOrder is the order in which placement tries the nodes, with those that are
// known to be quick or slow moved to the front or back.
func readOrder(order []candidate, copies, zones int, holds func(candidate) bool) []candidate {
	planned := plan(order, copies, zones, candidate.usable)
	rank := func(c candidate) int {
		switch {
		case !c.usable():
			return 5
		case holds(c) && !c.slow:
			return 0
		case !holds(c) && !slices.ContainsFunc(planned, func(p candidate) bool { return p.id == c.id }):
			return 3
		case c.slow:
			return 2
		}
		return 1
	}
	slices.SortStableFunc(order, func(a, b candidate) int { return rank(a) - rank(b) })
	return order
}
