package graph

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// draw takes each node as its name followed by those of its parents.
func draw(nodes [][]string) (lines []string) {
	var g Graph
	for _, n := range nodes {
		before, node, _ := g.Next(n[0], n[1:])
		lines = append(append(lines, before...), node+n[0])
	}
	return lines
}

func TestPictures(t *testing.T) {
	for history, want := range map[string]string{
		"m a b, b r, a r, r": `
* m
|\
| * b
* | a
|/
* r`,
		"m a b c b, c a, b, a, z": `
* m
|\
| |\
| | * c
| |/
|/|
| * b
* a

* z`,
		"x a, y b, a, b": `
* x
| * y
* | a
 /
* b`,
	} {
		var nodes [][]string
		for n := range strings.SplitSeq(history, ",") {
			nodes = append(nodes, strings.Fields(n))
		}
		if got := strings.Join(draw(nodes), "\n"); got != want[1:] {
			t.Errorf("%s:\n%s", history, got)
		}
	}
}

func TestContinuationEndsAtARoot(t *testing.T) {
	var g Graph
	_, _, first := g.Next("m", []string{"a", "b"})
	_, _, second := g.Next("a", nil)
	if first != "| " || second != "  | " {
		t.Errorf("got %q and %q", first, second)
	}
}

// trace follows a picture down from a column, and notes the nodes it reaches.
// A line that arrives by a / carries on by another, and crosses any lane there.
func trace(lines []string, column int, slanted bool, reached map[string]bool) {
	if len(lines) == 0 {
		return
	}
	has := func(x int, c byte) bool { return x >= 0 && x < len(lines[0]) && lines[0][x] == c }
	x := 2 * column
	switch {
	case has(x, '*'):
		reached[lines[0][strings.LastIndexByte(lines[0], ' ')+1:]] = true
	case has(x-1, '/') && (slanted || !has(x, '|')):
		trace(lines[1:], column-1, true, reached)
	case has(x, '|'):
		trace(lines[1:], column, false, reached)
	}
	if has(x+1, '\\') {
		trace(lines[1:], column+1, false, reached)
	}
}

func TestLinesLeadToTheParents(t *testing.T) {
	rng := rand.New(rand.NewPCG(8, 9))
	for range 500 {
		nodes := make([][]string, 2+rng.IntN(20))
		for i := range nodes {
			nodes[i] = []string{fmt.Sprint(i)}
			for n := rng.IntN(5); n > 0 && i+1 < len(nodes); n-- {
				nodes[i] = append(nodes[i], fmt.Sprint(i+1+rng.IntN(len(nodes)-i-1)))
			}
		}
		lines, next := draw(nodes), 0
		for y, line := range lines {
			x := strings.IndexByte(line, '*')
			if x < 0 {
				continue
			}
			reached := map[string]bool{}
			trace(lines[y+1:], x/2, false, reached)
			want := slices.Compact(slices.Sorted(slices.Values(nodes[next][1:])))
			if got := slices.Sorted(maps.Keys(reached)); !slices.Equal(got, want) {
				t.Fatalf("node %d leads to %v, want %v:\n%s", next, got, want, strings.Join(lines, "\n"))
			}
			next++
		}
	}
}
