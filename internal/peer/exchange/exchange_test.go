package exchange

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func pair(t *testing.T) (w *world, a, b *home) {
	w = newWorld(t, 2)
	w.connectAll()
	w.run()
	w.recount()
	return w, w.nodes[0], w.nodes[1]
}

func TestSmallChangeTakesOneRoundTrip(t *testing.T) {
	w, a, b := pair(t)
	for i := range 3 {
		a.write("", a.put(objects.KindOps, "", a.put(objects.KindChunk, fmt.Sprint(i))))
		a.expectReceipt(t, b, Pending)
		w.hop()
		w.expectEqual(a, b)
		w.hop()
		a.expectReceipt(t, b, Stored)
		if w.hop() {
			t.Fatal("one message each way did not settle it")
		}
	}
}

func TestChangeCostsTwoMessagesForEachMember(t *testing.T) {
	w := newWorld(t, 12)
	w.connectAll()
	w.run()
	w.recount()
	w.nodes[3].write("x")
	w.run()
	w.expectEqual(w.nodes...)
	if w.messages != 2*11 {
		t.Errorf("%d messages", w.messages)
	}
}

func TestChangeSpreadsThoughItsWriterToldOnlyOne(t *testing.T) {
	w := newWorld(t, 5)
	w.connectAll()
	w.run()
	a, b := w.nodes[0], w.nodes[1]
	tip := a.write("x")
	w.deliver(letter{a, b, a.Drain(b.Self)[0]})
	w.nodes = w.nodes[1:] // a falls silent
	w.tick(relayAfter)
	w.run()
	w.expectEqual(w.nodes...)
	if !contains(b.tips(), tip) {
		t.Error("nobody has it")
	}
}

func TestLongLogAndManyFilesTakeFewRoundTrips(t *testing.T) {
	w, a, b := pair(t)
	for i := range 1500 {
		a.write("", a.put(objects.KindChunk, fmt.Sprint("a", i)), a.put(objects.KindChunk, fmt.Sprint("b", i)), a.put(objects.KindChunk, fmt.Sprint("c", i)))
	}
	if hops := w.run(); hops > 12 || w.blocks != 4*1500 {
		t.Errorf("%d hops, %d blocks", hops, w.blocks)
	}
	w.expectEqual(a, b)
}

func TestBrokenTransferResumes(t *testing.T) {
	w, a, b := pair(t)
	const size = 64 << 10
	a.write("", a.file("f", 8, 16, size))
	for w.bytes < 64*size {
		w.collect(a)
		w.collect(b)
		w.deliver(w.transit[0])
		w.transit = w.transit[1:]
	}
	if len(b.tips()) > 0 {
		t.Fatal("the head came before its blocks")
	}
	w.cut(a, b)
	b.start(b.store)
	w.connect(a, b)
	w.run()
	w.expectEqual(a, b)
	if w.bytes > 129*size {
		t.Errorf("%d bytes for 128 chunks of %d", w.bytes, size)
	}
}

func TestForkedLogReachesEveryoneWhole(t *testing.T) {
	for _, lengths := range [][2]int{{1, 1}, {2, 400}, {400, 2}} {
		w, a, b := pair(t)
		a.write("shared")
		twin := w.add(a.identity)
		w.connect(twin, b)
		w.run()
		w.cut(twin, b)
		for i, n := range []*home{a, twin} {
			for range lengths[i] {
				n.write(string(n.Self))
			}
		}
		w.run()
		w.connect(twin, b)
		w.run()
		w.expectEqual(a, b, twin)
		if len(b.tips()) != 2 {
			t.Errorf("branches of %v: tips are %v", lengths, b.tips())
		}
	}
}

func TestContentThatTheSenderLacksComesLater(t *testing.T) {
	w := newWorld(t, 3)
	a, lazy, c := w.nodes[0], w.nodes[1], w.nodes[2]
	lazy.isLazy = true
	file := a.file("f", 2, 3, 10)
	a.write("", file, a.put(objects.KindChunk, "small"))
	w.connect(a, lazy)
	w.run()
	if _, content := lazy.missing(); content != 2 {
		t.Fatalf("the lazy replica lacks %d files, want both", content)
	}
	lazy.Fetch(a.Self, a.lineage, []objects.ID{file.ID}) // a list, without its pieces
	w.run()
	w.connect(lazy, c)
	w.run()
	if _, content := c.missing(); !slices.Equal(c.tips(), a.tips()) || content != 3 {
		t.Fatalf("tips are %v, with %d blocks missing", c.tips(), content)
	}
	w.cut(lazy, c)
	c.start(c.store)
	w.connect(a, c)
	w.run()
	w.expectEqual(a, c)
	if len(must.Get(c.store.Refs("owed/"))) > 0 {
		t.Error("something is still on the wantlist")
	}
}

func TestStalledSourceIsPassedOver(t *testing.T) {
	w := newWorld(t, 3)
	a, b, c := w.nodes[0], w.nodes[1], w.nodes[2]
	w.connectAll()
	w.run()
	w.cut(a, c)
	w.cut(b, c)
	a.write("", a.file("f", 2, 2, 10))
	w.run()
	w.connect(a, c)
	for !c.Awaits(c.lineage, a.tips()[0].Log) {
		w.hop()
	}
	w.nodes = w.nodes[1:] // a falls silent
	w.connect(b, c)
	w.run()
	if len(c.tips()) > 0 {
		t.Fatal("one log was fetched from two peers at once")
	}
	w.tick(stalledAfter)
	w.run()
	w.expectEqual(b, c)
}

func TestRemovedMemberLearnsOfItAndNothingMore(t *testing.T) {
	w, a, b := pair(t)
	b.write("counts")
	w.run()
	w.cut(a, b)
	late := b.write("too late")
	must.Succeed(t, a.l().Remove(a.identity, b.Member))
	removal := a.l().View().ID
	must.Succeed(t, a.l().Admit(a.identity, refs.IdentityFrom(refs.Seed{9}).Key(), "", refs.Reader))
	secret := a.write("secret")
	w.connect(a, b)
	w.run()
	w.deliver(letter{b, a, Message{Lineage: a.lineage, Want: []objects.ID{secret.Record}}})
	if m, _ := a.Serve(b.Self); len(m.Blocks) > 0 || len(m.Lacks) != 1 {
		t.Errorf("the answer to a request is %+v", m)
	}
	if b.l().View().ID != removal || b.store.Has(secret.Record) || a.store.Has(late.Record) {
		t.Error("more or less than the removal got through")
	}

	must.Succeed(t, a.l().Admit(a.identity, b.Member, "", refs.Writer))
	w.run()
	w.expectEqual(a, b)
}

func TestNewMemberIsKnownByTheViewThatItBrings(t *testing.T) {
	w, a, b := pair(t)
	b.write("x")
	w.cut(a, b)
	c := w.add(refs.IdentityFrom(refs.Seed{9}))
	must.Succeed(t, a.l().Admit(a.identity, c.Member, "", refs.Writer))
	w.connect(a, c)
	w.run()
	w.connect(b, c)
	w.run()
	w.expectEqual(a, b, c)
}

func TestOnlyBlocksThatAHeadReachesAreStored(t *testing.T) {
	w, a, b := pair(t)
	junk := must.Get(objects.Unsealed(objects.KindChunk, nil, []byte("junk")))
	a.write("x")
	m := a.Drain(b.Self)[0]
	m.Blocks = append(m.Blocks, junk)
	w.deliver(letter{a, b, m})
	w.expectEqual(a, b)
	if b.store.Has(junk.ID()) {
		t.Error("a block that nothing links to was stored")
	}
}

func TestHeadWithoutItsStructureIsRefusedThenRetried(t *testing.T) {
	w, a, b := pair(t)
	ops := must.Get(objects.Unsealed(objects.KindOps, nil, nil))
	a.write("", objects.Link{ID: ops.ID()})
	w.run()
	a.expectReceipt(t, b, Never)
	if len(b.tips()) > 0 || b.Progress(a.Self).Failure == nil {
		t.Fatal("the head was not refused")
	}
	must.Succeed(t, a.store.Put(ops))
	w.tick(retryAfter)
	w.run()
	w.expectEqual(a, b)
}

func TestRequestsPastTheLimitEndTheConnection(t *testing.T) {
	_, a, b := pair(t)
	m := Message{Lineage: a.lineage, Want: make([]objects.ID, MaxIDs)}
	for range MaxQueued / MaxIDs {
		must.Succeed(t, a.Receive(b.Self, m))
	}
	if a.Receive(b.Self, m) == nil {
		t.Error("the queue has no bound")
	}
	for i := 1; b.Receive(a.Self, Message{Lineage: objects.ID{byte(i), byte(i >> 8), 1}}) == nil; i++ {
		if i > MaxLineages {
			t.Fatal("the number of lineages has no bound")
		}
	}
}

// Every history must converge, and no node may ever show a head without its blocks.
func TestRandomHistoriesConverge(t *testing.T) {
	for seed := range uint64(100) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { history(t, seed) })
	}
}

func history(t *testing.T, seed uint64) {
	r := rand.New(rand.NewPCG(seed, 0))
	w := newWorld(t, 2+r.IntN(3))
	if r.IntN(2) == 0 {
		w.add(w.nodes[1].identity) // a copied home, whose log will fork
	}
	anyLazy := r.IntN(3) == 0
	w.nodes[1].isLazy = anyLazy
	var written refs.Vector
	for step := range 400 {
		a, b := w.nodes[r.IntN(len(w.nodes))], w.nodes[r.IntN(len(w.nodes))]
		switch roll := r.IntN(100); {
		case roll < 6 && a.l() != nil:
			shared := a.file("shared", 1, r.IntN(3)+1, 1)
			written = append(written, a.write(fmt.Sprint(step), a.put(objects.KindOps, "", a.file(fmt.Sprint(step), 2, 2, 1), shared)))
		case roll < 14 && a != b:
			w.connect(a, b)
		case roll < 16:
			w.cut(a, b)
		case roll < 17:
			for _, other := range w.nodes {
				w.cut(a, other)
			}
			a.start(a.store)
		case roll < 18:
			must.Succeed(t, w.nodes[0].l().Admit(w.nodes[0].identity, refs.IdentityFrom(refs.Seed{100, byte(step)}).Key(), "", refs.Reader))
		case roll < 22:
			a.Tick()
		case roll < 45:
			w.collect(a)
		case len(w.transit) > 0:
			i := r.IntN(len(w.transit))
			l := w.transit[i]
			if r.IntN(8) > 0 {
				w.transit = slices.Delete(w.transit, i, i+1)
			}
			w.deliver(l)
			if structure, content := l.to.missing(); structure > 0 || content > 0 && !anyLazy {
				t.Fatalf("step %d: a head came before %d blocks", step, structure+content)
			}
		}
	}
	w.connectAll()
	w.run()
	w.tick(askAgainEvery)
	w.run()
	w.expectEqual(w.nodes...)
	for _, tip := range written {
		if !must.Get(w.nodes[0].tips().Covers(tip, w.nodes[0].store.Get)) {
			t.Fatalf("record %v was lost", tip)
		}
	}
	for _, a := range w.nodes {
		for _, b := range w.nodes {
			if p := a.Progress(b.Self); p.Giving || p.Taking || p.Failure != nil || len(p.Refused) > 0 {
				t.Fatalf("%s is not done with %s: %+v", a.Self, b.Self, p)
			}
		}
	}
}
