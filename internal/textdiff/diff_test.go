package textdiff

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// generator makes lines out of so many kinds, or all different if kinds is 0.
type generator struct {
	*rand.Rand
	kinds int
}

func seeded(kinds int) generator { return generator{rand.New(rand.NewPCG(7, uint64(kinds))), kinds} }

func (g generator) lines(n int) []string {
	lines := make([]string, n)
	for i := range lines {
		id := g.Int()
		if g.kinds > 0 {
			id %= g.kinds
		}
		lines[i] = fmt.Sprintf("%x\n", id)
	}
	return lines
}

// edit changes about one line in every so many, and counts the lines it touched.
func (g generator) edit(lines []string, every int) (edited []string, cost int) {
	for i := 0; i <= len(lines); i++ {
		if g.IntN(every) == 0 {
			removed, added := min(g.IntN(3), len(lines)-i), g.IntN(3)
			edited = append(edited, g.lines(added)...)
			i += removed
			cost = cost + removed + added
		}
		if i < len(lines) {
			edited = append(edited, lines[i])
		}
	}
	return edited, cost
}

// checkedCost applies the diff from a to b and counts the lines it touches.
func checkedCost(t *testing.T, a, b []string) (cost int) {
	t.Helper()
	var got []string
	at := 0
	for i, h := range diff(a, b) {
		got = append(got, a[at:h.a0]...)
		if len(got) != h.b0 || i > 0 && h.a0 == at {
			t.Fatalf("hunk %v is out of place", h)
		}
		got = append(got, b[h.b0:h.b1]...)
		at = h.a1
		cost = cost + h.a1 - h.a0 + h.b1 - h.b0
	}
	if !slices.Equal(append(got, a[at:]...), b) {
		t.Fatal("the diff does not lead to the new text")
	}
	return cost
}

func TestSmallDiffsAreNoLongerThanTheEdit(t *testing.T) {
	for _, kinds := range []int{0, 1, 2, 5} {
		g := seeded(kinds)
		for range 1000 {
			a := g.lines(g.IntN(30))
			b, made := g.edit(a, 3)
			if found := checkedCost(t, a, b); found > made {
				t.Fatalf("%q to %q: %d lines for an edit of %d", a, b, found, made)
			}
		}
	}
}

func TestLargeDiffsStayCloseToTheEdit(t *testing.T) {
	for _, kinds := range []int{0, 2, 20, 5000} {
		g := seeded(kinds)
		a := g.lines(100_000)
		b, made := g.edit(a, 20)
		b = slices.Concat(b[:1000], b[3000:60_000], b[1000:3000], b[60_000:])
		made += 2 * 2000
		if found := checkedCost(t, a, b); found > made*21/20 {
			t.Errorf("%d kinds of line: %d lines for an edit of %d", kinds, found, made)
		}
	}
}

func TestTextWithoutAnchors(t *testing.T) {
	g := seeded(4)
	a := slices.Repeat(g.lines(500), 20)
	b, made := g.edit(a, 50)
	if found := checkedCost(t, a, b); found > made*21/20 {
		t.Errorf("%d lines for an edit of %d", found, made)
	}
	for _, kinds := range []int{2, 10, 300} {
		for g := seeded(kinds); g.IntN(40) > 0; {
			checkedCost(t, g.lines(g.IntN(1000)), g.lines(g.IntN(1000)))
		}
	}
}

func TestUnified(t *testing.T) {
	for _, c := range [][3]string{
		{"", "a\n", "@@ -0,0 +1 @@\n+a\n"},
		{"a\r\nb", "a\r\nb\n", "@@ -1,2 +1,2 @@\n a\r\n-b\n\\ No newline at end of file\n+b\n"},
		{"x\n1\n2\n3\n4\n5\n6\n", "1\n2\n3\n4\n5\n6\ny\n", "@@ -1,7 +1,7 @@\n-x\n 1\n 2\n 3\n 4\n 5\n 6\n+y\n"},
		{"x\n1\n2\n3\n4\n5\n6\n7\n", "1\n2\n3\n4\n5\n6\n7\ny\n", "@@ -1,4 +1,3 @@\n-x\n 1\n 2\n 3\n@@ -6,3 +5,4 @@\n 5\n 6\n 7\n+y\n"},
	} {
		if got := Unified("old", "new", []byte(c[0]), []byte(c[1])); got != "--- old\n+++ new\n"+c[2] {
			t.Errorf("%q to %q:\n%s", c[0], c[1], got)
		}
	}
	if got := Unified("old", "new", []byte("a"), []byte("a")); got != "" {
		t.Errorf("equal texts: %q", got)
	}
}

func TestIsBinary(t *testing.T) {
	for s, want := range map[string]bool{"": false, "caf\xe9\r\n": false, "a\x00": true, strings.Repeat("a", sniffSize) + "\x00": false} {
		if IsBinary([]byte(s)) != want {
			t.Errorf("IsBinary(%.10q) is not %t", s, want)
		}
	}
}

func BenchmarkUnified(b *testing.B) {
	for _, kinds := range []int{0, 2, 20, 5000} {
		g := seeded(kinds)
		lines := g.lines(100_000)
		edited, _ := g.edit(lines, 20)
		for name, other := range map[string][]string{"edited": edited, "unrelated": g.lines(100_000)} {
			from, to := appendLines(nil, lines), appendLines(nil, other)
			b.Run(fmt.Sprint(name, kinds), func(b *testing.B) {
				for b.Loop() {
					Unified("a", "b", from, to)
				}
			})
		}
	}
}
