package sim

import (
	"math/rand/v2"
	"slices"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
)

// removedMachine is the one whose member the owner may remove.
const removedMachine = 1

// withRemoval puts a removal in the midst of some histories. In most, another member has
// just built on what the owner has not seen. It has dice of its own, so that the other
// histories are the same with it and without.
func withRemoval(h history, seed uint64) history {
	r := rand.New(rand.NewPCG(seed, 1))
	if h.machines < 3 || r.IntN(3) > 0 {
		return h
	}
	dice := func() uint64 { return r.Uint64()&^themeBits | h.steps[0].dice&themeBits }
	steps := []step{{removal, 0, dice()}}
	if r.IntN(4) > 0 {
		steps = []step{{change, removedMachine, dice()}, {confide, 2, dice()}, {change, 2, dice()}, steps[0]}
	}
	at := 1 + r.IntN(len(h.steps)-len(steps))
	h.steps = slices.Replace(h.steps, at, at+len(steps)-1, steps...)
	return h
}

// remove has the owner cut a member's logs where it happens to hold them.
func (w *world) remove() {
	if len(w.machines) < 3 {
		return
	}
	owner, member := w.machines[0], w.ids[removedMachine].Key()
	w.tell("a removes b")
	var held recordSet
	for _, head := range owner.tree.Lineage().Held() {
		if head.Tip.Log.Member == member {
			held |= w.byID[head.Tip.Record].closure
		}
	}
	w.cut(member, held)
	must.Do(owner.tree.Lineage().Remove(owner.id, member))
	w.tally["removal"]++
}

// knowsCut reports whether m has heard of the removal.
func (w *world) knowsCut(m *machine) bool {
	return m.tree.Lineage().View().Member(w.ids[removedMachine].Key()).Role == refs.Removed
}

// isOut reports whether m is the removed member's, and knows it.
func (w *world) isOut(m *machine) bool { return m == w.machines[removedMachine] && w.knowsCut(m) }

// cut leaves out all records of a member but some, and all that it will write.
func (m *model) cut(member refs.Key, kept recordSet) {
	m.removed = member
	for _, rec := range m.records {
		if rec.tip.Log.Member == member {
			m.leftOut |= rec.bit &^ kept
		}
	}
}

// seesPastCut reports whether a record in set had seen one that is not.
func (m *model) seesPastCut(set recordSet) bool {
	return slices.ContainsFunc(m.records, func(rec *modelRecord) bool { return set&rec.bit != 0 && rec.closure&^set != 0 })
}

// reach says whether a path leads to something.
type reach int

const (
	reached reach = iota
	unreached
	unsure // by way of a detour, or under some of its names only
)

// lastPlace returns the operation that says where a link is, or was removed.
func (v *verdict) lastPlace(link register) *modelOp {
	if o := v.winner(link); o != nil || len(v.registers[link]) == 0 {
		return o
	}
	return v.registers[link][0]
}

func (v *verdict) reachOfDir(dir record.Ino) reach {
	for range len(v.links) + 1 {
		if dir == record.Root {
			return reached
		}
		o := v.lastPlace(register{ino: dir, what: 'p'})
		if o == nil {
			return unreached
		}
		dir = o.At.Dir
	}
	return unsure
}

// reachOf tells what a cut has done to an inode. A file of which only a name counts does
// not show, and nor does anything without a name, or under a directory without one.
func (v *verdict) reachOf(ino record.Ino) reach {
	known := slices.ContainsFunc(v.ops, func(o *modelOp) bool {
		return v.observed.set&o.rec.bit != 0 && o.Ino == ino && (o.Kind == record.Inode || o.Kind == record.Write)
	})
	if len(v.links[ino]) == 0 || !known && ino.Type() != record.Dir {
		return unreached
	}
	first := v.reachOfDir(v.lastPlace(v.links[ino][0]).At.Dir)
	for _, link := range v.links[ino] {
		if v.reachOfDir(v.lastPlace(link).At.Dir) != first {
			return unsure
		}
	}
	return first
}
