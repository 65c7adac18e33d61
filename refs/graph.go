package refs

import (
	"cmp"
	"slices"
	"sync/atomic"

	"example.org/ivy/objects"
)

// list is one signed view, with its place among the others of its lineage.
type list struct {
	*View
	block objects.Block
	// epoch names the read key, and merged the lists that this one merges.
	epoch  objects.KeyID
	merged []objects.ID
	opened atomic.Pointer[openedKeys]

	// The rest is set once all that it follows has arrived.
	prev    *list
	parents []*list
	signer  Key
	// tenure is the first list, or else the last handover among this one and those that it
	// succeeds.
	tenure  *list
	changes []change

	// The lists lie on strands, each of which is a chain. reach says how far along each of
	// the other strands this list's past goes, so that one lookup compares two lists.
	strand int
	step   int
	reach  []int
}

func newList(v *View, b objects.Block) *list {
	n := &list{View: v, block: b}
	if keys, err := objects.ParseBlock(v.Keys); err == nil { // else nobody can open it
		n.epoch = keys.KeyID()
		for _, link := range keys.Links() {
			n.merged = append(n.merged, link.ID)
		}
	}
	return n
}

func (n *list) placed() bool { return n.step > 0 }

func (n *list) isMerge() bool { return n.prev != nil && len(n.merged) > 0 }

func (n *list) isHandover() bool { return n.prev != nil && n.tenure == n }

// knows reports whether other is n, or lies in its past.
func (n *list) knows(other *list) bool {
	if n.strand == other.strand {
		return other.step <= n.step
	}
	return other.strand < len(n.reach) && other.step <= n.reach[other.strand]
}

// byNumber is the order in which the first release picks among rivals: the greatest wins.
func byNumber(a, b *list) int {
	return cmp.Or(cmp.Compare(a.Number, b.Number), a.ID.Compare(b.ID))
}

// graph holds the lists of one lineage.
type graph struct {
	lists map[objects.ID]*list
	// order has each list after all that it follows. The waiting ones lack some of that.
	order   []*list
	waiting []*list
	strands []int // their lengths
	format  int   // the highest of any list

	// handovers has, for each tenure that has ended, the first handover that this home saw.
	handovers map[objects.ID]objects.ID
}

func newGraph() graph {
	return graph{lists: map[objects.ID]*list{}, handovers: map[objects.ID]objects.ID{}}
}

// add takes a list whose signature has been checked.
func (g *graph) add(n *list) {
	if g.lists[n.ID] != nil {
		return
	}
	g.lists[n.ID] = n
	g.format = max(g.format, n.Format())
	if !g.place(n) {
		g.waiting = append(g.waiting, n)
		return
	}
	for before := 0; before != len(g.waiting); {
		before = len(g.waiting)
		g.waiting = slices.DeleteFunc(g.waiting, g.place)
	}
}

// addStored takes the lists of a home that starts. Where that kept no note of which
// handover came first, it stays with the one that the first release had in force.
func (g *graph) addStored(lists []*list) {
	slices.SortFunc(lists, byNumber)
	byID := map[objects.ID]*list{}
	for _, n := range lists {
		byID[n.ID] = n
	}
	var chain []*list
	for n := slices.MaxFunc(lists, byNumber); n != nil; n = byID[n.Prev] {
		chain = append(chain, n)
	}
	slices.Reverse(chain)
	for _, n := range slices.Concat(chain, lists) {
		g.add(n)
	}
}

// place puts n in order, and reports whether it could.
func (g *graph) place(n *list) bool {
	var parents []*list
	if n.Number > 0 {
		for _, id := range append([]objects.ID{n.Prev}, n.merged...) {
			parent := g.lists[id]
			if parent == nil || !parent.placed() {
				return false
			}
			parents = append(parents, parent)
		}
		n.prev = parents[0]
	}
	n.parents = parents
	g.putOnStrand(n)
	g.noteTenure(n)
	n.changes = changesOf(n)
	g.order = append(g.order, n)
	return true
}

func (g *graph) putOnStrand(n *list) {
	extends := n.prev != nil && n.prev.step == g.strands[n.prev.strand]
	if extends {
		n.strand = n.prev.strand
	} else {
		n.strand = len(g.strands)
		g.strands = append(g.strands, 0)
	}
	g.strands[n.strand]++
	n.step = g.strands[n.strand]
	if extends && len(n.parents) == 1 {
		n.reach = n.prev.reach
		return
	}
	n.reach = make([]int, len(g.strands))
	for _, parent := range n.parents {
		for strand, step := range parent.reach {
			n.reach[strand] = max(n.reach[strand], step)
		}
		n.reach[parent.strand] = max(n.reach[parent.strand], parent.step)
	}
}

func (g *graph) noteTenure(n *list) {
	n.signer = n.Owner
	n.tenure = n
	if n.prev == nil {
		return
	}
	n.signer = n.signerAfter(n.prev.View)
	ended := n.prev.tenure
	if n.Owner == n.prev.Owner {
		n.tenure = ended
		return
	}
	if _, seen := g.handovers[ended.ID]; !seen {
		g.handovers[ended.ID] = n.ID
	}
}

// hasGap reports whether damage has taken a list that others succeed.
func (g *graph) hasGap() bool {
	return slices.ContainsFunc(g.waiting, func(n *list) bool { return g.lists[n.Prev] == nil })
}

// withPast returns lists and all that they follow, each after its parents, and the past
// of earlier ones first.
func (g *graph) withPast(lists []*list) (sorted []*list) {
	done := map[*list]bool{}
	for _, n := range lists {
		for stack := []*list{n}; len(stack) > 0; {
			top := stack[len(stack)-1]
			at := slices.IndexFunc(top.parents, func(parent *list) bool { return !done[parent] })
			if at >= 0 {
				stack = append(stack, top.parents[at])
				continue
			}
			stack = stack[:len(stack)-1]
			if !done[top] {
				done[top] = true
				sorted = append(sorted, top)
			}
		}
	}
	return sorted
}
