package exchange

import "testing"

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
			if len(w.transit) != 1 || w.transit[0].Promises() || !w.transit[0].Confirms() {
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
