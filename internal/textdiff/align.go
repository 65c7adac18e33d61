package textdiff

import (
	"slices"

	"github.com/aymanbagabas/go-udiff/lcs"
)

const (
	// searchLimit is the number of edits at which go-udiff gives up, and calls
	// whatever lies between its searches from both ends one replacement.
	searchLimit = 100

	// anchorDepth bounds how often a line is scanned for anchors.
	anchorDepth = 4

	// window is how many lines a search sees when there are no anchors.
	window = 4 * searchLimit
)

// pair says that line a of one text is line b of the other.
type pair struct{ a, b int }

// aligner finds the lines that two texts share. It gives go-udiff only pieces
// within its search limit, so time stays close to linear in the size.
type aligner struct {
	a, b  []rune
	pairs []pair // ascending on both sides
}

func (al *aligner) align(r hunk, depth int) {
	head, tail := sharedEnds(al.a[r.a0:r.a1], al.b[r.b0:r.b1])
	al.keep(r.a0, r.b0, head)
	r = hunk{r.a0 + head, r.a1 - tail, r.b0 + head, r.b1 - tail}
	if r.a0 < r.a1 && r.b0 < r.b1 {
		al.alignMiddle(r, depth)
	}
	al.keep(r.a1, r.b1, tail)
}

func (al *aligner) alignMiddle(r hunk, depth int) {
	if diffs, edits := al.search(r); edits < searchLimit {
		a, b := al.follow(r, diffs, searchLimit)
		al.keep(a, b, r.a1-a)
		return
	}
	var chain []pair
	if depth > 0 {
		chain = anchors(al.a[r.a0:r.a1], al.b[r.b0:r.b1])
	}
	if chain == nil {
		al.alignByWindows(r)
		return
	}
	start := len(al.pairs)
	al.alignAround(chain, r, depth)
	// A few anchors in repetitive text may be coincidences: get a second opinion.
	if depth == anchorDepth && len(chain) < (r.a1-r.a0)/4 {
		other := aligner{a: al.a, b: al.b}
		other.alignByWindows(r)
		if len(other.pairs) > len(al.pairs)-start {
			al.pairs = append(al.pairs[:start], other.pairs...)
		}
	}
}

// alignAround pairs the anchors of r, and aligns the gaps between them.
func (al *aligner) alignAround(chain []pair, r hunk, depth int) {
	a, b := r.a0, r.b0
	for _, p := range chain {
		al.align(hunk{a, r.a0 + p.a, b, r.b0 + p.b}, depth-1)
		al.keep(r.a0+p.a, r.b0+p.b, 1)
		a = r.a0 + p.a + 1
		b = r.b0 + p.b + 1
	}
	al.align(hunk{a, r.a1, b, r.b1}, depth-1)
}

// alignByWindows aligns text too repetitive to anchor, a window at a time. It trusts
// only the first edits of each search, which the window's end did not sway.
func (al *aligner) alignByWindows(r hunk) {
	for r.a0 < r.a1 && r.b0 < r.b1 {
		w := hunk{r.a0, min(r.a0+window, r.a1), r.b0, min(r.b0+window, r.b1)}
		diffs, _ := al.search(w)
		diffs = slices.DeleteFunc(diffs, func(d lcs.Diff) bool { return d.Start >= window/2 })
		if len(diffs) == 0 {
			n := min(window/2, w.a1-w.a0)
			al.keep(w.a0, w.b0, n)
			r.a0 += n
			r.b0 += n
			continue
		}
		r.a0, r.b0 = al.follow(w, diffs, searchLimit/4)
	}
}

func (al *aligner) search(r hunk) (diffs []lcs.Diff, edits int) {
	diffs = lcs.DiffRunes(al.a[r.a0:r.a1], al.b[r.b0:r.b1])
	for _, d := range diffs {
		edits += d.End - d.Start + d.ReplEnd - d.ReplStart
	}
	return diffs, edits
}

// follow keeps the lines before each of r's diffs until it has passed the given
// number of edits, and returns the lines that come next.
func (al *aligner) follow(r hunk, diffs []lcs.Diff, edits int) (a, b int) {
	a, b = r.a0, r.b0
	for _, d := range diffs {
		al.keep(a, b, r.a0+d.Start-a)
		removed, added := min(d.End-d.Start, edits), min(d.ReplEnd-d.ReplStart, edits)
		a = r.a0 + d.Start + removed
		b = r.b0 + d.ReplStart + added
		edits -= removed + added
		if edits <= 0 {
			break
		}
	}
	return a, b
}

// keep pairs the n lines that start at a and b.
func (al *aligner) keep(a, b, n int) {
	for i := range n {
		al.pairs = append(al.pairs, pair{a + i, b + i})
	}
}
