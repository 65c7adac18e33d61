package exchange

import (
	"slices"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func TestOldHeadsCostLittleAndNeverALongTurn(t *testing.T) {
	w, a, b := pair(t)
	var tips []refs.Tip
	for range 5 * readsPerTurn {
		tips = append(tips, a.write(""))
	}
	w.run()
	replay := func(tip refs.Tip) (reads, turns int, said Message) {
		head := refs.SignHead(a.identity, a.lineage, tip, objects.ID{})
		b.Outgoing(a.Self) // a new turn
		must.Succeed(t, b.Receive(a.Self, Message{Lineage: a.lineage, Heads: []refs.Head{head}}))
		for more := true; more; more = b.Yielded(a.Self) {
			reads += b.link(a.Self).reads
			turns++
			for _, m := range b.Outgoing(a.Self) {
				said.Have = append(said.Have, m.Have...)
				said.Runs = append(said.Runs, m.Runs...)
			}
		}
		return reads, turns, said
	}
	if _, turns, said := replay(tips[0]); turns < 4 || !slices.Contains(said.Have, tips[0]) {
		t.Errorf("the first walk took %d turns, and the answer is %+v", turns, said)
	}
	for _, tip := range []refs.Tip{tips[0], tips[stride-1], tips[stride], tips[777]} {
		if reads, _, said := replay(tip); reads > 2*stride || !slices.Contains(said.Have, tip) {
			t.Errorf("record %d: %d reads, and the answer is %+v", tip.Seq, reads, said)
		}
	}
	fork := tips[stride-1]
	fork.Record = a.put(objects.KindRecord, "fork", objects.Link{ID: tips[stride-2].Record}).ID
	if _, _, said := replay(fork); len(said.Runs) != 1 || len(said.Have) > 0 {
		t.Errorf("a fork far down passed as an old head: %+v", said)
	}
}

func TestChangeCostsTwoMessagesOnEachLinkOfARing(t *testing.T) {
	for _, size := range []int{7, 8} {
		w := newWorld(t, size)
		for i, n := range w.nodes {
			w.connect(n, w.nodes[(i+1)%size])
		}
		w.run()
		w.recount()
		w.nodes[3].write("x")
		for range 2 * relayAfter {
			w.run()
			w.tick(1)
		}
		w.expectEqual(w.nodes...)
		if w.messages != 2*size {
			t.Errorf("%d messages on %d links", w.messages, size)
		}
	}
}

func TestContentCatchesUpWithAHeadThatOvertookIt(t *testing.T) {
	w := newWorld(t, 4)
	a, lazy, b, c := w.nodes[0], w.nodes[1], w.nodes[2], w.nodes[3]
	lazy.isLazy = true
	w.connect(a, lazy)
	w.connect(lazy, b)
	w.connect(b, c)
	a.write("", a.file("f", 2, 2, 100))
	w.run()
	w.connect(a, b)
	w.run()
	w.tick(2)
	w.run()
	w.expectEqual(w.nodes...)
}
