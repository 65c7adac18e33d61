package textdiff

import (
	"bytes"
	"slices"
)

// Merge applies to base the changes of both sides. Changes that overlap or
// touch, such as two inserts at one place, merge only if they are identical.
// Otherwise clean is false, and merged shows both between git's markers. If a side
// has converted the line endings, the result has the new ones.
func Merge(base, ours, theirs []byte) (merged []byte, clean bool) {
	base, ours, theirs = inNewEndings(base, ours, theirs)
	eol := lineEnding(ours, theirs, base)
	clean = true
	merged = merge(base, ours, theirs, func(out []byte, _, a, b []string) []byte {
		clean = false
		head, tail := sharedEnds(a, b)
		out = append(appendLines(out, a[:head]), "<<<<<<< ours"+eol...)
		out = append(endLine(appendLines(out, a[head:len(a)-tail]), eol), "======="+eol...)
		out = append(endLine(appendLines(out, b[head:len(b)-tail]), eol), ">>>>>>> theirs"+eol...)
		return appendLines(out, a[len(a)-tail:])
	})
	return merged, clean
}

// Union is [Merge] for logs and mailboxes: where changes overlap it keeps ours
// and then theirs. Unlike git it keeps each whole, since the lines that two
// entries share belong to both. A change identical on both sides appears once.
func Union(base, ours, theirs []byte) []byte {
	base, ours, theirs = inNewEndings(base, ours, theirs)
	// Appending to an unfinished line rewrites it, and would keep it twice.
	eol := lineEnding(ours, theirs, base)
	finish := func(b []byte) []byte { return endLine(slices.Clip(b), eol) }
	merged := merge(finish(base), finish(ours), finish(theirs), func(out []byte, _, a, b []string) []byte {
		return appendLines(appendLines(out, a), b)
	})
	decider := ours
	if lacksNewline(ours) == lacksNewline(base) {
		decider = theirs
	}
	if cut := bytes.TrimSuffix(merged, []byte(eol)); lacksNewline(decider) && lacksNewline(cut) {
		return cut
	}
	return merged
}

// side is one edited text, and how far a merge has come in it.
type side struct {
	lines []string
	hunks []hunk // those still to merge
	shift int    // a line's number here minus its number in the base
}

func newSide(base []string, text []byte) *side {
	lines := splitLines(text)
	return &side{lines: lines, hunks: diff(base, lines)}
}

// absorb takes the hunks that overlap or touch a region of the base, and
// returns where the region ends then.
func (s *side) absorb(end int) int {
	for len(s.hunks) > 0 && s.hunks[0].a0 <= end {
		h := s.hunks[0]
		end = max(end, h.a1)
		s.shift = h.b1 - h.a1
		s.hunks = s.hunks[1:]
	}
	return end
}

// merge walks both sides' changes, and lets overlap write those that compete.
func merge(base, ours, theirs []byte, overlap func(out []byte, was, ours, theirs []string) []byte) []byte {
	lines := splitLines(base)
	a, b := newSide(lines, ours), newSide(lines, theirs)
	out := make([]byte, 0, max(len(ours), len(theirs)))
	end := 0
	for len(a.hunks)+len(b.hunks) > 0 {
		start := len(lines)
		for _, s := range []*side{a, b} {
			if len(s.hunks) > 0 {
				start = min(start, s.hunks[0].a0)
			}
		}
		out = appendLines(out, lines[end:start])
		aStart, bStart := start+a.shift, start+b.shift
		end = start
		for before := -1; before != end; {
			before = end
			end = b.absorb(a.absorb(end))
		}
		was, x, y := lines[start:end], a.lines[aStart:end+a.shift], b.lines[bStart:end+b.shift]
		switch {
		case slices.Equal(x, was):
			out = appendLines(out, y)
		case slices.Equal(y, was), slices.Equal(x, y):
			out = appendLines(out, x)
		default:
			out = overlap(out, was, x, y)
		}
	}
	return appendLines(out, lines[end:])
}
