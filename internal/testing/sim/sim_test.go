package sim

import (
	"flag"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"
	"time"

	"example.org/ivy/internal/view/fold"
)

const quickSet = 1000

var (
	firstSeed = flag.Uint64("seed", 0, "the seed of the first history")
	histories = flag.Uint64("histories", quickSet, "how many histories to run")
	failures  = flag.Int("failures", 1, "how many histories may fail before the run stops")
)

// seededFixture fixes the view's keys, on which the IDs of all records depend.
func seededFixture(t *testing.T) *fixture {
	cryptotest.SetGlobalRandom(t, 1)
	return newFixture()
}

func (w *world) told() string { return strings.Join(w.story, "\n") }

func TestHistories(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(800)) // the live heap is tiny
	c, counts, start, failed := seededFixture(t), tally{}, time.Now(), 0
	for seed := *firstSeed; seed < *firstSeed+*histories; seed++ {
		h, w := withRemoval(generate(seed), seed), c.newWorld(counts)
		if first := w.run(h); first != nil {
			h = shrink(h, func(h history) bool {
				v := c.newWorld(tally{}).run(h)
				return v != nil && v.property == first.property
			})
			w = c.newWorld(tally{})
			v := w.run(h)
			t.Errorf("seed %d, shrunk to %d machines (twins: %v):\n%s\n%v", seed, h.machines, h.twins, w.told(), v)
			failed++
			if failed == *failures {
				return
			}
		} else if *histories == 1 {
			t.Logf("\n%s%s", w.told(), w.machines[0].seen)
		}
		if done := seed + 1 - *firstSeed; done%2500 == 0 {
			t.Logf("%d done", done)
		}
	}
	t.Logf("%d histories from seed %d in %v: %v", *histories, *firstSeed, time.Since(start).Round(time.Second), counts)
	for _, want := range []fold.ClashKind{
		fold.EditEdit, fold.Merged, fold.DeleteEdit, fold.DeleteRename, fold.RenameRename, fold.MoveCycle, fold.FileDir,
		fold.CreateCreate, fold.AttrAttr, "resolved", "fork", "stale", "restart", "adopt", "states compared",
		"removal", "states past a cut", "unreached",
	} {
		if counts[string(want)] == 0 && *histories >= quickSet {
			t.Errorf("no history had a case of %s", want)
		}
	}
}

// Each of these seeds has hard links with namesakes or an open conflict, which is rare.
func TestRareHistories(t *testing.T) {
	c := seededFixture(t)
	for _, seed := range []uint64{24161, 32377, 34866, 39082, 41694, 42924, 64381, 68228, 91991} {
		w := c.newWorld(tally{})
		if v := w.run(generate(seed)); v != nil {
			t.Errorf("seed %d:\n%s\n%v", seed, w.told(), v)
		}
	}
}

func TestASeedDecidesEverything(t *testing.T) {
	for seed := range uint64(25) {
		var worlds [2]*world
		for i := range worlds {
			worlds[i] = seededFixture(t).newWorld(tally{})
			if err := worlds[i].run(withRemoval(generate(seed), seed)); err != nil {
				t.Fatal(err)
			}
		}
		if a, b := worlds[0], worlds[1]; a.told() != b.told() || a.snapshots[a.all()] != b.snapshots[b.all()] {
			t.Fatalf("seed %d gave two outcomes", seed)
		}
	}
}

func TestShrinkLeavesOnlyWhatMatters(t *testing.T) {
	h := generate(1)
	needed := []step{h.steps[len(h.steps)-5], h.steps[len(h.steps)-2]}
	h = shrink(h, func(h history) bool {
		return slices.Contains(h.steps, needed[0]) && slices.Contains(h.steps, needed[1])
	})
	if !slices.Equal(h.steps, needed) || h.machines != 2 {
		t.Fatalf("shrunk to %+v", h)
	}
}
