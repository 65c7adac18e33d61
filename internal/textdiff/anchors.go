package textdiff

import (
	"iter"
	"slices"
	"sort"
)

// anchors returns places at which a and b almost surely correspond: those
// whose line occurs once in each. Where lines repeat, runs of lines serve.
func anchors(a, b []rune) []pair {
	var best []pair
	for run := 1; run <= 64 && len(best) < min(len(a), len(b))/2; run *= 4 {
		if chain := longestChain(uniqueRuns(a, b, run)); len(chain) > len(best) {
			best = chain
		}
	}
	return best
}

// uniqueRuns pairs the starts of runs that occur once in each text, in a's order.
func uniqueRuns(a, b []rune, run int) []pair {
	const repeated = -1
	index := func(lines []rune) map[uint64]int {
		at := make(map[uint64]int, len(lines))
		for i, hash := range runHashes(lines, run) {
			if _, seen := at[hash]; seen {
				i = repeated
			}
			at[hash] = i
		}
		return at
	}
	inA, inB := index(a), index(b)
	var pairs []pair
	for i, hash := range runHashes(a, run) {
		// Comparing the lines makes a hash collision harmless.
		if j, ok := inB[hash]; ok && j != repeated && inA[hash] == i && a[i] == b[j] {
			pairs = append(pairs, pair{i, j})
		}
	}
	return pairs
}

// runHashes yields the start and a rolling hash of every run of lines.
func runHashes(lines []rune, run int) iter.Seq2[int, uint64] {
	const multiplier = 0x9e3779b97f4a7c15
	return func(yield func(int, uint64) bool) {
		hash, oldest := uint64(0), uint64(1)
		for i, id := range lines {
			hash = hash*multiplier + uint64(id)
			if i < run {
				oldest *= multiplier
			} else {
				hash -= oldest * uint64(lines[i-run])
			}
			if i+1 >= run && !yield(i+1-run, hash) {
				return
			}
		}
	}
}

// longestChain picks the most pairs that ascend in b as they do in a.
func longestChain(pairs []pair) []pair {
	if len(pairs) == 0 {
		return nil
	}
	var ends []int // of the best chain of each length
	previous := make([]int, len(pairs))
	for i, p := range pairs {
		n := sort.Search(len(ends), func(k int) bool { return pairs[ends[k]].b > p.b })
		if n > 0 {
			previous[i] = ends[n-1]
		}
		if n == len(ends) {
			ends = append(ends, i)
		}
		ends[n] = i
	}
	chain := make([]pair, len(ends))
	i := ends[len(ends)-1]
	for n := range slices.Backward(chain) {
		chain[n], i = pairs[i], previous[i]
	}
	return chain
}
