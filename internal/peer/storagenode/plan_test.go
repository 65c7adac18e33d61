package storagenode

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"pgregory.net/rapid"

	"example.org/ivy/internal/testing/must"
)

func TestPlanMeetsItsTermsAndMovesLittle(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var order []candidate
		available := map[string]bool{}
		for i, zone := range rapid.SliceOfN(rapid.SampledFrom([]string{"", "a", "b", "c", "d"}), 1, 20).Draw(t, "zones") {
			order = append(order, candidate{id: peer.ID(fmt.Sprint(i)), zone: zone, trusted: true})
			available[zone] = true
		}
		delete(available, "")
		zones := rapid.IntRange(0, 4).Draw(t, "wanted zones")
		copies := rapid.IntRange(max(zones, 1), 6).Draw(t, "copies")
		targets, got := plan(order, copies, zones, candidate.usable), map[string]bool{}
		for _, c := range targets {
			got[c.zone] = true
		}
		delete(got, "")
		if len(targets) != min(copies, len(order)) || zones > 1 && len(got) < min(zones, len(available)) {
			t.Fatalf("%d copies in %d zones", len(targets), len(got))
		}
		gone := rapid.SampledFrom(order).Draw(t, "gone").id
		after := plan(order, copies, zones, func(c candidate) bool { return c.id != gone })
		moved := slices.DeleteFunc(after, func(c candidate) bool {
			return slices.ContainsFunc(targets, func(old candidate) bool { return old.id == c.id })
		})
		if len(moved) > 1 {
			t.Fatalf("the loss of one node moves %d copies", len(moved))
		}
	})
}

func TestCopiesFollowUptime(t *testing.T) {
	for _, c := range []struct {
		availability, uptime float64
		want                 int
	}{{0.99, 0.5, 7}, {0.999, 0.9, 3}, {0.999, 0.5, 10}, {0.5, 0.99, 2}, {0.99, 1, 2}, {0.99999, 0.1, 16}, {0.9, 0, 16}} {
		if got := copiesFor(c.availability, c.uptime); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
	var u uptime
	for i := range 400 {
		if i < enoughProbes && u.share() != unmeasured {
			t.Fatalf("%d probes count as a measurement", i)
		}
		u.observe(time.Minute, i%4 != 0)
	}
	if u.share() != 0.75 {
		t.Errorf("up for three probes of four gives %v", u.share())
	}
	for range 30 * 24 * 60 {
		u.observe(time.Minute, true)
	}
	if u.share() < 0.999 || u.Watched > memory {
		t.Errorf("after a month of being up: %v of %v", u.share(), u.Watched)
	}
}

func TestAvailabilityIsMeasured(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 4, open)
	w := newWriter(t, nodes...)
	terms := Terms{Copies: 2, Availability: Billion / 10 * 9}
	if p := w.place(Sign(w.id, w.view.ID(), terms, w.group(1, 1, 100).Blocks)); p.Copies != 4 {
		t.Fatalf("among nodes that were never measured: %+v", p)
	}
	must.Eventually(t, "the nodes are seen to be up", func() bool { w.probeAll(t.Context()); return w.Uptime() > 0.9 })
	if p := w.place(Sign(w.id, w.view.ID(), terms, w.group(1, 1, 100).Blocks)); p.Copies != 2 {
		t.Errorf("among nodes that are always up: %+v", p)
	}
}

func TestHedgeGoesAroundASilentNode(t *testing.T) {
	s := &Service{}
	var served peer.ID
	s.hedge(t.Context(), []candidate{{id: "silent"}, {id: "empty"}, {id: "good"}}, 1, func(ctx context.Context, c candidate, _ *atomic.Int64) (bool, bool) {
		switch c.id {
		case "silent":
			<-ctx.Done() // only the answer of another ends this
		case "good":
			served = c.id
		}
		return c.id == "good", false
	})
	if served != "good" {
		t.Error("the read ended without an answer")
	}
}
