package membership

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// person is an index into people. The first owns the view at the start.
type person int

func (p person) String() string { return string(rune('A' + p)) }

func (p person) id() *refs.Identity { return people[p] }

func (p person) key() refs.Key { return people[p].Key() }

var people = []*refs.Identity{
	refs.IdentityFrom(refs.Seed{1}), refs.IdentityFrom(refs.Seed{2}), refs.IdentityFrom(refs.Seed{3}),
	refs.IdentityFrom(refs.Seed{4}), refs.IdentityFrom(refs.Seed{5}),
}

// guest is let into derived views only.
var guest = refs.IdentityFrom(refs.Seed{9})

// set is a set of lists, by their index. It never changes.
type set struct{ bits *big.Int }

func emptySet() set { return set{new(big.Int)} }

func (s set) has(l *list) bool { return s.bits.Bit(l.index) == 1 }

func (s set) with(l *list) set { return set{new(big.Int).SetBit(s.bits, l.index, 1)} }

func (s set) within(other set) bool { return new(big.Int).AndNot(s.bits, other.bits).Sign() == 0 }

// list is what the model knows of a signed list: who signed it, what they knew, and what
// they meant. It never looks at the links between lists.
type list struct {
	index int
	block objects.Block
	view  *refs.View
	by    person
	seen  set
	// intent is nil for the first list and for merges.
	intent *intent
}

type intent struct {
	asAdmin  bool
	target   person
	role     refs.Role
	handover bool
}

// write is a block that a member sealed.
type write struct {
	block objects.Block
	by    person
	seen  set
	view  *refs.View
	// exposed are those of whom the writer was warned.
	exposed []refs.Member
}

type machine struct {
	who      person
	name     string
	registry *refs.Registry
	lineage  *refs.Lineage // nil until it has a list
	held     []*list       // in the order of arrival
	has      set
}

type world struct {
	*rand.Rand
	machines []*machine
	// backups are machines as they once were. Each can come back.
	backups []machine
	lists   []*list
	byID    map[objects.ID]*list
	writes  []write
	story   []string
}

func newWorld(seed uint64) *world {
	w := &world{Rand: rand.New(rand.NewPCG(seed, 0)), byID: map[objects.ID]*list{}}
	owner := w.addMachine(0)
	members := []refs.Member{{Key: person(0).key(), Name: "A", Role: refs.Writer}}
	withAdmins := w.IntN(2) == 0
	for p := person(1); p < 4; p++ {
		m := refs.Member{Key: p.key(), Name: p.String(), Role: refs.Writer}
		if withAdmins && p < 3 {
			m.Role = refs.Admin
		}
		members = append(members, m)
	}
	owner.lineage = must.Get(owner.registry.Create(person(0).id(), "main", members))
	w.noteSigned(owner, nil)
	for _, p := range []person{0, 1, 2, 3, 4} {
		w.take(w.addMachine(p), w.lists[0])
	}
	return w
}

func (w *world) addMachine(who person) *machine {
	m := &machine{who: who, name: fmt.Sprint(who, len(w.machines)), has: emptySet()}
	m.registry = must.Get(refs.OpenRegistry(objects.NewMemoryStore()))
	w.machines = append(w.machines, m)
	return m
}

func (w *world) close() {
	for _, m := range w.machines {
		must.Do(m.registry.Store().Close())
	}
}

func (w *world) tell(format string, args ...any) {
	w.story = append(w.story, fmt.Sprintf(format, args...))
}

func (w *world) take(m *machine, l *list) {
	if !m.has.has(l) {
		m.lineage = must.Get(m.registry.AddView(l.block))
		m.held = append(m.held, l)
		m.has = m.has.with(l)
	}
}

// knows returns the lists that m holds together with all that their signers had seen.
func (m *machine) knows() set {
	known := emptySet()
	for _, l := range m.held {
		if l.seen.within(m.has) {
			known = known.with(l)
		}
	}
	return known
}

// noteSigned takes m's new lists into the model. The last of them is the one that was meant.
func (w *world) noteSigned(m *machine, meant *intent) {
	blocks := slices.DeleteFunc(m.lineage.ViewBlocks(), func(b objects.Block) bool {
		l := w.byID[b.ID()]
		return l != nil && m.has.has(l)
	})
	for i, b := range blocks {
		l := &list{index: len(w.lists), block: b, view: m.lineage.ViewByID(b.ID()), by: m.who, seen: m.knows()}
		if i == len(blocks)-1 {
			l.intent = meant
		}
		if same := w.byID[b.ID()]; same != nil { // signatures are deterministic
			l = same
		} else {
			w.lists = append(w.lists, l)
			w.byID[b.ID()] = l
		}
		m.held = append(m.held, l)
		m.has = m.has.with(l)
	}
}

// send gives to the lists that from shows it, and reports whether any was new.
func (w *world) send(from, to *machine, shuffled bool) bool {
	var news []*list
	for _, b := range from.lineage.ViewBlocksFor(to.who.key()) {
		if l := w.byID[b.ID()]; !to.has.has(l) {
			news = append(news, l)
		}
	}
	if !shuffled {
		for _, l := range news {
			w.take(to, l)
		}
		return len(news) > 0
	}
	// Any order will do in which a list comes after the one that it succeeds, and the
	// connection may break at any point.
	for count := w.IntN(len(news) + 1); count > 0; {
		if l := news[w.IntN(len(news))]; !to.has.has(l) && to.has.has(w.byID[l.view.Prev]) {
			w.take(to, l)
			count--
		}
	}
	return len(news) > 0
}

func (w *world) merge(m *machine, stray ...objects.Secret) bool {
	signed := must.Get(m.lineage.Merge(m.who.id(), stray...))
	if signed {
		w.noteSigned(m, nil)
		w.tell("%s merges", m.name)
	}
	return signed
}

func (m *machine) reads() bool { return m.lineage.View().Reads(m.who.key()) }

func (m *machine) manages() bool { return m.lineage.View().Manages(m.who.key()) }
