package sim

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"time"

	"example.org/ivy/internal/peer/exchange"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

const maxMachines = 8

var ctx = context.Background()

// violation ends a run, as a panic.
type violation struct{ property, detail string }

func (v *violation) Error() string { return v.property + ": " + v.detail }

func violate(property, format string, args ...any) {
	panic(&violation{property, fmt.Sprintf(format, args...)})
}

// fixture is what all histories share: the members' keys, and their view.
type fixture struct {
	ids  [maxMachines]*refs.Identity
	view objects.Block
}

func newFixture() *fixture {
	c := &fixture{}
	var members []refs.Member
	for i := range c.ids {
		c.ids[i] = refs.IdentityFrom(refs.Seed{byte(i)})
		members = append(members, refs.Member{Key: c.ids[i].Key(), Name: string(rune('a' + i)), Role: refs.Writer})
	}
	c.view = must.Get(must.Get(refs.OpenRegistry(objects.NewMemoryStore())).Create(c.ids[0], "sim", members)).ViewBlocks()[0]
	return c
}

// machine is one home.
type machine struct {
	name   exchange.PeerID
	id     *refs.Identity
	store  *objects.Store
	random *rand.ChaCha8
	clock  time.Time

	tree     *tree.Tree
	exchange *exchange.Exchange
	seen     *observation // the last that it looked at
	stale    *observation // an earlier one, as an open file or a folder would keep
}

// start forgets all that is not in the store.
func (m *machine) start(view objects.Block) {
	registry := must.Get(refs.OpenRegistry(m.store))
	m.exchange = exchange.New(exchange.Config{Self: m.name, Member: m.id.Key(), Registry: registry})
	m.tree = must.Get(tree.Open(tree.Options{
		Identity: m.id, Store: m.store, Lineage: must.Get(registry.AddView(view)), Rand: m.random,
		Now: func() time.Time {
			m.clock = m.clock.Add(time.Second)
			return m.clock
		},
	}))
	m.seen, m.stale = nil, nil
}

// world is a history under way.
type world struct {
	*fixture
	network
	model
	dice   *rand.Rand
	theme  []verb
	tokens int
	// mirror, if set, is told each action and whether the tree took it.
	mirror func(action, bool)

	observations map[recordSet]*observation
	snapshots    map[recordSet]objects.ID
	texts        map[objects.Sum]string
	story        []string
	tally        tally
}

// tally counts what happened, so that a run can show that it reached each case.
type tally map[string]int

func (w *world) tell(format string, args ...any) {
	w.story = append(w.story, fmt.Sprintf(format, args...))
}

func (c *fixture) newWorld(counts tally) *world {
	return &world{
		fixture: c, model: newModel(), tally: counts,
		observations: map[recordSet]*observation{}, snapshots: map[recordSet]objects.ID{}, texts: map[objects.Sum]string{},
	}
}

// run plays h, and then lets everyone meet.
func (w *world) run(h history) (failure *violation) {
	defer func() {
		if r := recover(); r != nil {
			failure, _ = r.(*violation)
			if failure == nil {
				failure = &violation{"no panics", fmt.Sprintf("%v\n%s", r, debug.Stack())}
			}
		}
	}()
	for i := range h.machines {
		m := &machine{
			name: exchange.PeerID(rune('a' + i)), id: w.ids[i], store: objects.NewMemoryStore(), random: rand.NewChaCha8([32]byte{byte(i)}),
			clock: time.Date(2000+i*37%100, 1, 1, 0, 0, 0, 0, time.UTC),
		}
		if h.twins && i == h.machines-1 {
			m.id = w.ids[0]
		}
		m.start(w.view)
		w.machines = append(w.machines, m)
	}
	for _, s := range h.steps {
		w.play(s)
	}
	w.converge()
	return nil
}

func (w *world) play(s step) {
	w.dice, w.theme = rand.New(rand.NewPCG(s.dice, 0)), themes[s.dice&themeBits].then
	who := s.who % len(w.machines)
	m, other := w.machines[who], (who+1+w.dice.IntN(len(w.machines)-1))%len(w.machines)
	if w.isOut(m) {
		return
	}
	switch s.kind {
	case removal:
		w.remove()
	case confide:
		w.tell("%s meets b, apart from the rest", m.name)
		w.partition(1<<who | 1<<removedMachine)
		w.meet(who, removedMachine)
	case begin:
		w.theme = themes[s.dice&themeBits].start
		w.change(m, nil, 1+w.dice.IntN(4))
		w.tell("all meet")
		for other := range w.machines {
			w.meet(who, other)
		}
	case change:
		w.change(m, nil, []int{1, 1, 1, 2, 3}[w.dice.IntN(5)])
	case changeStale:
		w.change(m, m.stale, 1)
	case resolve:
		if len(w.look(m).conflicts) == 0 {
			w.tell("%s meets %s", m.name, w.machines[other].name)
			w.meet(who, other)
		}
		if !w.isOut(m) {
			w.resolve(m)
		}
	case remember:
		m.stale = w.look(m)
		w.tell("%s remembers what it sees", m.name)
	case look:
		w.look(m)
	case meet:
		w.tell("%s meets %s", m.name, w.machines[other].name)
		w.meet(who, other)
	case trickle:
		w.tell("%s dials %s, and some messages arrive", m.name, w.machines[other].name)
		w.connect(who, other)
		w.trickle(w.dice)
	case partition:
		side := w.dice.IntN(1 << len(w.machines))
		w.tell("partition %0*b", len(w.machines), side)
		w.partition(side)
	case restart:
		w.restart(who)
	case snapshot:
		w.snapshot(m)
	case adopt:
		w.adopt(who, other)
	}
}

func (w *world) restart(who int) {
	m := w.machines[who]
	w.partition(1 << who)
	w.tell("%s restarts", m.name)
	if w.dice.IntN(3) == 0 {
		w.tell("  without its folded tree")
		must.Do(m.store.Index().Drop("B"))
	}
	m.start(w.view)
	w.tally["restart"]++
}

func (w *world) snapshot(m *machine) objects.ID {
	w.tell("%s makes a snapshot", m.name)
	snap := must.Get(m.tree.Snapshot(ctx))
	set := w.upTo(snap.Tips)
	sameKey := w.removed == refs.Key{} // a removal changes the one that seals them
	if first, ok := w.snapshots[set]; ok && sameKey && first != snap.ID {
		violate("equal snapshots", "%s has %s, and another %s", m.name, snap.ID.Short(), first.Short())
	}
	w.snapshots[set] = snap.ID
	w.tally["snapshot"]++
	return snap.ID
}

// adopt starts one machine from another's snapshot, as joining does.
func (w *world) adopt(who, from int) {
	m, giver := w.machines[who], w.machines[from]
	if w.removed != (refs.Key{}) && (!w.knowsCut(m) || !w.knowsCut(giver)) || w.isOut(giver) {
		return // the removal would overtake the snapshot
	}
	id := w.snapshot(giver)
	if id.IsZero() {
		return
	}
	w.tell("%s adopts it", m.name)
	w.partition(1<<who | 1<<from) // or they may wait for a third machine to bring some heads
	w.partition(1 << who)
	w.meet(who, from)
	request := m.exchange.FetchTree(giver.name, m.tree.Lineage().ID(), id)
	w.meet(who, from)
	if !request.Done {
		violate("delivery", "%s did not get a snapshot", m.name)
	}
	must.Do(request.Err)
	must.Do(m.tree.Adopt(ctx, id))
	w.tally["adopt"]++
}

func (w *world) converge() {
	w.tell("all meet")
	w.heal(func(m *machine) bool {
		if w.removed != (refs.Key{}) && !w.knowsCut(m) {
			return false
		}
		return w.isOut(m) || w.upTo(must.Get(m.tree.State(ctx)).Tips()) == w.all()
	})
	for _, m := range w.machines {
		if m.id.Key() == w.removed {
			continue
		}
		if s := w.look(m); s.set != w.all() {
			violate("delivery", "%s has the records %b of %b; stalls: %v", m.name, s.set, w.all(), s.state.Stalls())
		}
	}
	first, last := w.machines[0], w.machines[len(w.machines)-1]
	w.snapshot(first)
	w.snapshot(last)
	if len(w.records) > 0 && w.records[len(w.records)/2].bit&w.leftOut == 0 { // the past, folded in yet another order
		rec := w.records[len(w.records)/2]
		past := w.observe(last, must.Get(last.tree.At(ctx, refs.Vector{rec.tip})))
		if past.set != rec.closure&^w.leftOut {
			violate("the past", "has the records %b, not %b", past.set, rec.closure)
		}
	}
	for _, e := range first.seen.entries {
		for _, c := range e.clashes {
			w.tally[string(c.Kind)]++
		}
	}
	if slices.ContainsFunc(first.seen.state.Tips(), func(t refs.Tip) bool { return len(first.seen.state.Tips().Of(t.Log)) > 1 }) {
		w.tally["fork"]++
	}
}
