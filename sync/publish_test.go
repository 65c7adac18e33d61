package sync

import (
	"slices"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/refs"
)

// byHand leaves ticks to the test.
func byHand(h *home) { h.pace.tick = time.Hour }

func (h *home) tickNow() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.tick(1)
	h.flush()
}

func (h *home) countsOn(other *home, tip refs.Tip) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	has, _ := h.core.Has(h.machine(other.id).peerID(), h.l.ID())
	return slices.Contains(has, tip)
}

func TestPublishAfterShowWaitsForTheDisk(t *testing.T) {
	t.Parallel()
	a := newOwner(t, byHand)
	b := newMember(a, byHand)
	var last file
	for i := range 3 {
		last = a.write(random(byte(i), 100))
		if d := a.Show(t.Context(), a.l); len(d.Acked) != 1 {
			t.Fatalf("delivery is %v", d)
		}
		b.expect(last)
	}
	if a.countsOn(b, last.tip) {
		t.Error("a run of changes waited for the peer's disk")
	}
	a.publishes(b)
	if !a.countsOn(b, last.tip) {
		t.Error("Publish took a change that is only shown for stored")
	}
}

func TestLeasesRideOnOtherFrames(t *testing.T) {
	t.Parallel()
	a := newOwner(t, byHand)
	b := newMember(a, byHand)
	held := func(h, other *home) time.Time {
		h.mu.Lock()
		defer h.mu.Unlock()
		return h.machine(other.id).session.heldUntil
	}
	change := func() {
		a.write([]byte("x"))
		a.publishes(b)
		a.tickNow()
		b.tickNow()
	}
	a.Freshen(t.Context(), a.l)
	b.Freshen(t.Context(), b.l)
	change()
	change()
	const changes = 10
	sent, ofA, ofB := a.Messages()+b.Messages(), held(a, b), held(b, a)
	for range changes {
		change()
	}
	// A tick can fall between a frame's parts, and then has one of its own.
	if n := a.Messages() + b.Messages() - sent; n > 3*changes {
		t.Errorf("%d changes took %d messages", changes, n)
	}
	if !held(a, b).After(ofA) || !held(b, a).After(ofB) {
		t.Error("a lease was not renewed")
	}
}

func TestIdleLeasesLast(t *testing.T) {
	t.Parallel()
	a := newOwner(t, inHaste)
	b := newMember(a, inHaste)
	time.Sleep(hasty.lease * 3 / 2)
	must.Eventually(t, "both hold a lease", func() bool {
		return a.Current(a.l, a.Peers()[0]) && b.Current(b.l, b.Peers()[0])
	})
}
