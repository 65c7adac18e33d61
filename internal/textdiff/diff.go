package textdiff

// hunk replaces the lines a[a0:a1] with b[b0:b1].
type hunk struct{ a0, a1, b0, b1 int }

// diff returns the hunks that turn a into b, in order and none touching the next.
func diff(a, b []string) []hunk {
	ids := make(map[string]rune, len(a))
	x, y := number(a, ids), number(b, ids)

	// A line that one side lacks cannot match. Leaving those out spares the
	// search most of the work on rewritten text.
	var al aligner
	var xAt, yAt []int
	al.a, xAt = alsoIn(x, y, len(ids))
	al.b, yAt = alsoIn(y, x, len(ids))
	al.align(hunk{0, len(al.a), 0, len(al.b)}, anchorDepth)

	var hunks []hunk
	i, j := 0, 0
	upTo := func(nextI, nextJ int) {
		if i < nextI || j < nextJ {
			hunks = append(hunks, hunk{i, nextI, j, nextJ})
		}
		i = nextI + 1
		j = nextJ + 1
	}
	for _, p := range al.pairs {
		upTo(xAt[p.a], yAt[p.b])
	}
	upTo(len(a), len(b))
	return normalize(hunks, x, y)
}

// number gives equal lines equal numbers, typed as go-udiff takes them.
func number(lines []string, ids map[string]rune) []rune {
	numbers := make([]rune, len(lines))
	for i, line := range lines {
		id, ok := ids[line]
		if !ok {
			id = rune(len(ids))
			ids[line] = id
		}
		numbers[i] = id
	}
	return numbers
}

// alsoIn returns the lines that other has too, and their indexes.
func alsoIn(lines, other []rune, distinct int) (kept []rune, at []int) {
	present := make([]bool, distinct)
	for _, id := range other {
		present[id] = true
	}
	for i, id := range lines {
		if present[id] {
			kept = append(kept, id)
			at = append(at, i)
		}
	}
	return kept, at
}

// normalize moves each hunk that repeated lines allow in several places to one of them:
// next to a neighbour, which it then joins, or else as late as it can go. One edit made
// on both sides of a merge then looks the same on both, and an append is found at the
// end.
func normalize(hunks []hunk, a, b []rune) []hunk {
	var placed []hunk
	for len(hunks) > 0 {
		h := hunks[0]
		hunks = hunks[1:]
		if n := len(placed); n > 0 && h.slide(a, b, placed[n-1].a1).a0 == placed[n-1].a1 {
			h = placed[n-1].join(h.slide(a, b, placed[n-1].a1))
			placed = placed[:n-1]
		}
		for len(hunks) > 0 {
			h = h.slide(a, b, hunks[0].a0-(h.a1-h.a0))
			if h.a1 < hunks[0].a0 {
				break
			}
			h = h.join(hunks[0])
			hunks = hunks[1:]
		}
		if len(hunks) == 0 {
			h = h.slide(a, b, len(a)-(h.a1-h.a0))
		}
		placed = append(placed, h)
	}
	return placed
}

// slide moves h over unchanged lines, towards starting at a0, for as long as it
// still describes the same change.
func (h hunk) slide(a, b []rune, a0 int) hunk {
	for h.a0 < a0 && a[h.a0] == b[h.b0] {
		h = hunk{h.a0 + 1, h.a1 + 1, h.b0 + 1, h.b1 + 1}
	}
	for h.a0 > a0 && a[h.a1-1] == b[h.b1-1] {
		h = hunk{h.a0 - 1, h.a1 - 1, h.b0 - 1, h.b1 - 1}
	}
	return h
}

func (h hunk) join(next hunk) hunk { return hunk{h.a0, next.a1, h.b0, next.b1} }
