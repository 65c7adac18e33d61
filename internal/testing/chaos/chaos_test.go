package chaos

import (
	"flag"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"example.org/ivy/internal/testing/rig"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seedCount = flag.Int("seeds", 0, "how many seeds to run (default: 1 with -seed, else 4)")
	stepCount = flag.Int("steps", 60, "how many moves a seed makes")
	atOnce    = flag.Int("at-once", 6, "how many seeds run at the same time")
	keep      = flag.Bool("keep", false, "keep the directories of the machines")
	patience  = flag.Duration("patience", 90*time.Second, "how long a check at rest may take to come true")
	without   = flag.String("without", "", "leave out the moves with these names, separated by commas")
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

// seed decides a world and its moves.
type seed uint64

// seeds returns those that the flags ask for.
func seeds() []seed {
	count := 4
	flag.Visit(func(given *flag.Flag) {
		if given.Name == "seed" {
			count = 1
		}
	})
	if *seedCount > 0 {
		count = *seedCount
	}
	var all []seed
	for i := range uint64(count) {
		all = append(all, seed(*firstSeed+i))
	}
	return all
}

func TestChaos(t *testing.T) { playAll(t, play) }

func playAll(t *testing.T, play func(*testing.T, seed)) {
	test := t.Name()
	// A seed mostly waits, so more run at once than t.Parallel would allow.
	slots := make(chan struct{}, *atOnce)
	var running sync.WaitGroup
	for _, seed := range seeds() {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
				t.Cleanup(func() {
					if t.Failed() {
						t.Logf("to replay: go test ./internal/testing/chaos -run '%s$' -seed %d -steps %d -without=%s -keep", test, seed, *stepCount, *without)
					}
				})
				play(t, seed)
			})
		})
	}
	running.Wait()
}

// play runs one seed.
func play(t *testing.T, seed seed) {
	w := newWorld(t, seed, layoutOf(seed))
	for range *stepCount {
		w.makeMove(allMoves)
	}
	for _, fault := range w.inspect() {
		t.Error(fault)
	}
}
