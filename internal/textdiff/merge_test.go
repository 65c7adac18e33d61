package textdiff

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
)

func TestMergeAndUnion(t *testing.T) {
	conflict := func(ours, theirs string) string {
		return "<<<<<<< ours\n" + ours + "=======\n" + theirs + ">>>>>>> theirs\n"
	}
	// A case with no union of its own merges cleanly.
	for name, c := range map[string]struct{ base, ours, theirs, merged, union string }{
		"empty":          {},
		"top and bottom": {"a\r\nb\r\nc", "A\r\nb\r\nc", "a\r\nb\r\nC", "A\r\nb\r\nC", ""},
		"same edit":      {"a\nb\nc\n", "A\nb\nC\n", "a\nb\nC\n", "A\nb\nC\n", ""},
		"newline cut":    {"a\nb\nc\n", "a\nb\nc", "A\nb\nc\n", "A\nb\nc", ""},
		"two inserts":    {"a\nz\n", "a\nb\nz\n", "a\nc\nz\n", "a\n" + conflict("b\n", "c\n") + "z\n", "a\nb\nc\nz\n"},
		"edit or delete": {"a\n", "", "b\n", conflict("", "b\n"), "b\n"},
		"unfinished":     {"a", "a\nb", "a\nc", "a\n" + conflict("b\n", "c\n"), "a\nb\nc"},
		"CRLF":           {"", "a\r\n", "b\r\n", "<<<<<<< ours\r\na\r\n=======\r\nb\r\n>>>>>>> theirs\r\n", "a\r\nb\r\n"},
		"mailbox": {
			"From\n1\n\n", "From\n1\n\nFrom\n2\n\n", "From\n1\n\nFrom\n3\n\n",
			"From\n1\n\nFrom\n" + conflict("2\n", "3\n") + "\n", "From\n1\n\nFrom\n2\n\nFrom\n3\n\n",
		},
	} {
		base, ours, theirs := []byte(c.base), []byte(c.ours), []byte(c.theirs)
		if got, clean := Merge(base, ours, theirs); string(got) != c.merged || clean != (c.union == "") {
			t.Errorf("%s: Merge = %q, %t", name, got, clean)
		}
		if c.union == "" {
			c.union = c.merged
		}
		if got := Union(base, ours, theirs); string(got) != c.union {
			t.Errorf("%s: Union = %q", name, got)
		}
	}
}

// Lines are all different here, so only one diff is right and git must find it too.
func TestMergeAgreesWithGit(t *testing.T) {
	if _, err := exec.LookPath("git"); err != nil {
		t.Skip(err)
	}
	g, dir, cleans := seeded(0), t.TempDir(), 0
	const rounds = 400
	for round := range rounds {
		lines := g.lines(g.IntN(40))
		shared, _ := g.edit(lines, 40)
		ours, _ := g.edit(shared, 12)
		theirs, _ := g.edit(shared, 12)
		texts := map[string][]byte{"base": appendLines(nil, lines), "ours": appendLines(nil, ours), "theirs": appendLines(nil, theirs)}
		for _, name := range []string{"base", "ours", "theirs"} {
			if round%4 == 0 && g.IntN(3) > 0 {
				texts[name] = bytes.TrimSuffix(texts[name], []byte("\n"))
			}
			if err := os.WriteFile(filepath.Join(dir, name), texts[name], 0o600); err != nil {
				t.Fatal(err)
			}
		}
		git := exec.Command("git", "merge-file", "-p", "ours", "base", "theirs")
		git.Dir = dir
		git.Env = []string{"HOME=" + dir, "GIT_CONFIG_NOSYSTEM=1"}
		want, err := git.Output()
		got, clean := Merge(texts["base"], texts["ours"], texts["theirs"])
		// Git groups conflicts in its own way, so those are compared side by side.
		for _, side := range []int{1, 2} {
			if clean != (err == nil) || !bytes.Equal(choose(got, side), choose(want, side)) {
				t.Fatalf("%q: got (clean %t)\n%s\ngit (%v)\n%s", texts, clean, got, err, want)
			}
		}
		if clean {
			cleans++
		}
	}
	if cleans < rounds/5 || cleans > rounds*4/5 {
		t.Errorf("%d of %d merges were clean: one outcome is hardly tested", cleans, rounds)
	}
}

// choose resolves every conflict for the first or the second side.
func choose(merged []byte, side int) (text []byte) {
	in := 0
	for line := range bytes.Lines(merged) {
		if bytes.ContainsAny(line, "<=>") {
			in = (in + 1) % 3
		} else if in == 0 || in == side {
			text = append(text, line...)
		}
	}
	return text
}

func TestMergeLawsHoldWhenLinesRepeat(t *testing.T) {
	g := seeded(3)
	for range 2000 {
		lines := g.lines(g.IntN(20))
		x, _ := g.edit(lines, 8)
		y, _ := g.edit(lines, 8)
		base, ours, theirs := appendLines(nil, lines), appendLines(nil, x), appendLines(nil, y)
		for _, sides := range [][2][]byte{{ours, base}, {base, ours}, {ours, ours}} {
			if got, clean := Merge(base, sides[0], sides[1]); !clean || !bytes.Equal(got, ours) {
				t.Fatalf("Merge(%q, %q) = %q", base, sides, got)
			}
		}
		one, clean := Merge(base, ours, theirs)
		other, alsoClean := Merge(base, theirs, ours)
		if clean != alsoClean || !bytes.Equal(choose(one, 1), choose(other, 2)) {
			t.Fatalf("%q, %q, %q: the order of the sides matters", base, ours, theirs)
		}
		x = g.lines(g.IntN(6))
		y = g.lines(g.IntN(6))
		got := Union(base, appendLines(slices.Clip(base), x), appendLines(slices.Clip(base), y))
		if !slices.Equal(x, y) && !slices.Equal(splitLines(got), slices.Concat(lines, x, y)) {
			t.Fatalf("%q with %q and %q appended: %q", base, x, y, got)
		}
	}
}
