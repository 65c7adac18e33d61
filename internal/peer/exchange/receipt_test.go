package exchange

import (
	"slices"
	"testing"
)

func (n *home) expectReceipt(t *testing.T, from *home, want Receipt) {
	t.Helper()
	if got := n.Receipt(from.Self, n.l().View(), n.tips()); got != want {
		t.Fatalf("the receipt is %d, want %d", got, want)
	}
}

func TestShownIsNotStoredUntilThePeerSaysSo(t *testing.T) {
	for name, prompt := range map[string]func(a, b *home){
		"tick":   func(_, b *home) { b.Tick() },
		"report": func(a, b *home) { b.Report(a.Self) },
	} {
		t.Run(name, func(t *testing.T) {
			w, a, b := pair(t)
			a.Await(a.lineage, Shown)
			a.write("x")
			w.hop()
			w.collect(b)
			if len(w.transit) != 1 || w.transit[0].Promises() || !b.Confirms(w.transit[0].Message) {
				t.Fatalf("the answer waits for the disk, or confirms nothing: %+v", w.transit)
			}
			w.run()
			w.expectEqual(a, b)
			a.expectReceipt(t, b, Shown)
			if has, _ := a.Has(b.Self, a.lineage); len(has) > 0 {
				t.Fatalf("%v counts as a copy", has)
			}
			prompt(a, b)
			w.run()
			a.expectReceipt(t, b, Stored)
		})
	}
}

func TestOffersAskForTheDiskAgain(t *testing.T) {
	for name, end := range map[string]func(*world, *home){
		"after a pause":      func(w *world, _ *home) { w.tick(visibleFor) },
		"for another writer": func(_ *world, a *home) { a.Await(a.lineage, Stored) },
	} {
		t.Run(name, func(t *testing.T) {
			w, a, b := pair(t)
			a.Await(a.lineage, Shown)
			end(w, a)
			a.write("x")
			w.run()
			a.expectReceipt(t, b, Stored)
		})
	}
}

func trio(t *testing.T) (w *world, a, b, c *home) {
	w = newWorld(t, 3)
	w.connectAll()
	w.run()
	return w, w.nodes[0], w.nodes[1], w.nodes[2]
}

// deliverTo passes on what one node has to say to another, and nothing else.
func (w *world) deliverTo(from, to *home) {
	for _, m := range from.Drain(to.Self) {
		w.deliver(letter{from, to, m})
	}
}

// Until the third member's record is there too, the peer cannot fold the one that builds on it.
func TestAWriterWaitsForTheRecordsThatItBuiltOn(t *testing.T) {
	w, third, writer, peer := trio(t)
	third.write("first")
	w.deliverTo(third, writer)
	writer.write("builds on the first")
	awaited := writer.tips()
	w.deliverTo(writer, peer)
	third.write("second")
	w.deliverTo(third, writer)
	writer.write("offers the second in place of the first")
	writer.Drain(peer.Self)
	w.deliverTo(peer, writer)
	if len(peer.tips()) != 1 {
		t.Fatalf("the peer has %v, want only the writer's record", peer.tips())
	}
	if got := writer.Receipt(peer.Self, writer.l().View(), awaited); got != Pending {
		t.Errorf("the receipt is %d, want %d", got, Pending)
	}
}

func TestAnOfferOfAnothersHeadConfirmsIt(t *testing.T) {
	w, third, writer, peer := trio(t)
	peer.write("its own")
	if slices.ContainsFunc(peer.Drain(writer.Self), peer.Confirms) {
		t.Error("an offer of the peer's own head counts as a confirmation")
	}
	third.write("x")
	w.deliverTo(third, peer)
	peer.write("takes the other head along")
	if !slices.ContainsFunc(peer.Drain(writer.Self), peer.Confirms) {
		t.Error("the offer may go out before the peer's mounts show the third member's record")
	}
}

func TestAnOfferConfirmsTheHeadOfTheMembersOtherMachine(t *testing.T) {
	w, a, b := pair(t)
	twin := w.add(a.identity)
	w.connect(twin, b)
	w.run()
	a.write("x")
	w.run()
	w.expectEqual(a, twin)
	offer := Message{Lineage: a.lineage, Heads: a.l().Held()}
	if a.Confirms(offer) || !twin.Confirms(offer) {
		t.Errorf("it confirms from its writer: %v, and from the other machine: %v", a.Confirms(offer), twin.Confirms(offer))
	}
}
