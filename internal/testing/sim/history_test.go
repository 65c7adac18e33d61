package sim

import (
	"math/rand/v2"
	"slices"
)

// history is all that decides a run.
type history struct {
	machines int
	// twins gives the last machine the key of the first, so that a log forks.
	twins bool
	steps []step
}

// step makes its choices from dice of its own, so that it still means something
// once shrinking has removed the steps before it.
type step struct {
	kind kind
	who  int
	dice uint64
}

type kind int

const (
	change kind = iota
	changeStale
	resolve
	remember
	look
	meet
	trickle
	partition
	restart
	snapshot
	adopt
	begin   // make some files, and give them to all
	confide // the member who is to be removed meets another, apart from the rest
	removal
)

// generate draws the weights of the kinds too: some faults show only in
// histories that have much of one thing and none of another.
func generate(seed uint64) history {
	r := rand.New(rand.NewPCG(seed, 0))
	h := history{machines: []int{2, 2, 2, 2, 2, 2, 3, 3, 3, 3, 3, 4, 4, 5, 6, 7, 8}[r.IntN(17)], twins: r.IntN(8) == 0}
	var bag []kind
	for k, most := range [confide]int{
		change: 16, changeStale: 5, resolve: 8, remember: 2, look: 1, meet: 6, trickle: 6, partition: 2, restart: 1, snapshot: 1, adopt: 1,
	} {
		bag = append(bag, slices.Repeat([]kind{kind(k)}, r.IntN(most+1))...)
	}
	bag = append(bag, change, change, change, change, change, change, meet)
	theme := r.Uint64() & themeBits
	dice := func() uint64 { return r.Uint64()&^themeBits | theme }
	if r.IntN(6) > 0 {
		h.steps = append(h.steps, step{kind: begin, dice: dice()})
	}
	for range 6 + r.IntN(20) {
		h.steps = append(h.steps, step{bag[r.IntN(len(bag))], r.IntN(h.machines), dice()})
	}
	return h
}

// themeBits are the bits of the dice that pick the verbs of a history.
const themeBits = 7

// shrink returns a history that still fails, and from which no step can go.
func shrink(h history, fails func(history) bool) history {
	try := func(smaller history) bool {
		if !fails(smaller) {
			return false
		}
		h = smaller
		return true
	}
	for progress := true; progress; {
		progress = h.twins && try(history{h.machines, false, h.steps}) ||
			h.machines > 2 && try(history{h.machines - 1, h.twins, h.steps})
		for size := len(h.steps); size > 0; size /= 2 {
			for at := len(h.steps) - size; at >= 0; at = min(at-1, len(h.steps)-size) {
				if try(history{h.machines, h.twins, slices.Delete(slices.Clone(h.steps), at, at+size)}) {
					progress = true
				}
			}
		}
	}
	return h
}
