package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/rig"
)

// A search is the same test in the words of ivy and of GNU find.
type search struct{ ivy, gnu []string }

func TestFindAgreesWithGNUFind(t *testing.T) {
	t.Parallel()
	if version, _ := exec.CommandContext(t.Context(), "find", "--version").Output(); !strings.Contains(string(version), "GNU") {
		rig.Missing(t, "this machine has no GNU find")
	}
	m := newMachines(t, t.TempDir())[0]
	for seed := range uint64(4) {
		random, root := rand.New(rand.NewPCG(seed, 0)), t.TempDir()
		plantTree(m, random, root)
		top := fmt.Sprint("/seed", seed)
		m.ivy("put", root, top)
		for range 30 {
			s := randomSearch(random)
			gnu := exec.CommandContext(t.Context(), "find", slices.Concat([]string{root, "-mindepth", "1"}, s.gnu, []string{"-printf", top + `/%P\0`})...)
			gnu.Env = []string{"LC_ALL=C"}
			want, err := gnu.Output()
			m.ok(err)
			got := m.ivy(append([]string{"find", "-0", top}, s.ivy...)...)
			if got, want := sortedItems(got, top), sortedItems(string(want), top); !slices.Equal(got, want) {
				t.Fatalf("seed %d: find %q gives\n%q, and GNU find\n%q", seed, s.ivy, got, want)
			}
		}
	}
}

func plantTree(m machine, random *rand.Rand, root string) {
	stems := []string{"a", "ab", ".hidden", "two words", "tail ", "new\nline", "tab\t", "-dash", "#hash", "!bang", "[x]", `back\slash`, "*", "\xff\xfe", "é", "7"}
	dirs := []string{root}
	for range 70 {
		name := stems[random.IntN(len(stems))] + []string{"", "", ".txt", ".c"}[random.IntN(4)]
		path := filepath.Join(dirs[random.IntN(len(dirs))], name)
		if _, err := os.Lstat(path); err == nil {
			continue
		}
		switch random.IntN(5) {
		case 0:
			m.ok(os.Mkdir(path, 0o755))
			dirs = append(dirs, path)
		case 1:
			m.ok(os.Symlink("..", path))
		default:
			m.ok(os.WriteFile(path, make([]byte, random.IntN(6)), 0o644))
		}
	}
}

func randomSearch(random *rand.Rand) (s search) {
	add := func(flag, value string, gnu ...string) {
		if random.IntN(2) == 0 {
			s.ivy = append(s.ivy, flag+"="+value)
			s.gnu = append(s.gnu, gnu...)
		}
	}
	globs := []string{"*", "*.txt", "a*", "?", ".*", "* *", "tail ", "[!a]*", "[a-b]?", "[[:digit:]]*", `\[x\]*`, `*\\*`, `\*`, "#*", "!*", "-*", "new?line", "*.[ct]*", "é*", "\xff*"}
	glob := globs[random.IntN(len(globs))]
	add("--name", glob, "-name", glob)
	kind := []string{"f", "d", "l", "f,l"}[random.IntN(4)]
	add("--type", kind, "-type", kind)
	if size := random.IntN(12); size < 3 {
		add("--min-size", fmt.Sprint(size+1), "-type", "f", "-size", fmt.Sprintf("+%dc", size))
	} else if size < 6 {
		add("--max-size", fmt.Sprint(size), "-type", "f", "-size", fmt.Sprintf("-%dc", size+1))
	}
	return s
}

func sortedItems(output, without string) []string {
	items := slices.DeleteFunc(strings.Split(output, "\x00"), func(item string) bool { return item == "" || item == without })
	slices.Sort(items)
	return items
}
