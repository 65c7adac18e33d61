package ignore

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
)

// scenario is a tree with ignore files. Only its directories exist on disk;
// git takes the other paths for files.
type scenario struct {
	top, nested string // the rules in the root and in a/
	paths       []string
}

var directories = map[string]bool{"a": true, "a/b": true}

// compareWithGit puts each scenario in its own directory and asks git once.
func compareWithGit(t *testing.T, scenarios []scenario) {
	t.Helper()
	if _, err := exec.LookPath("git"); err != nil {
		t.Skip(err)
	}
	root := t.TempDir()
	git := func(stdin string, args ...string) string {
		cmd := exec.Command("git", args...)
		cmd.Dir, cmd.Stdin = root, strings.NewReader(stdin)
		cmd.Env = []string{"HOME=" + root, "GIT_CONFIG_NOSYSTEM=1"}
		out, err := cmd.Output()
		must.Succeed(t, err)
		return string(out)
	}
	git("", "init", "--template=")
	var asked strings.Builder
	for i, s := range scenarios {
		dir := filepath.Join(root, fmt.Sprint(i))
		must.Succeed(t, os.MkdirAll(dir+"/a/b", 0o700))
		must.Succeed(t, os.WriteFile(dir+"/.gitignore", []byte(s.top), 0o600))
		must.Succeed(t, os.WriteFile(dir+"/a/.gitignore", []byte(s.nested), 0o600))
		for _, path := range s.paths {
			fmt.Fprintf(&asked, "%d/%s\x00", i, path)
		}
	}
	ignored := map[string]bool{}
	for path := range strings.SplitSeq(git(asked.String(), "-c", "core.ignoreCase=false", "check-ignore", "--no-index", "--stdin", "-z"), "\x00") {
		ignored[path] = true
	}
	for i, s := range scenarios {
		r := new(Rules).With("", []byte(s.top)).With("a", []byte(s.nested))
		for _, path := range s.paths {
			if want := ignored[fmt.Sprintf("%d/%s", i, path)]; r.MatchPath(path, directories[path]) != want {
				t.Errorf("rules %q, in a/ %q: git says %t for %q", s.top, s.nested, want, path)
			}
		}
	}
}

func TestEdgeCasesAgreeWithGit(t *testing.T) {
	paths := []string{"a", "a/b", "a/b/c", "a/c", "a/x/y/c", "x/a", "x/a/c", "ab", "c ", "c  ", " c", "#c", "!c", "é", "x.o", ".o", "[a", `c\`}
	for c := 1; c < 256; c++ {
		if c != '.' && c != '/' {
			paths = append(paths, string([]byte{byte(c)}))
		}
	}
	rules := []string{
		"a", "a/", "/a", "b/", "c/", "a/b", "a//b", "/", "!", "*", "*/", "/*", "*/c", "*.o", "?", "??", "\xff",
		"**", "**/", "/**", "**/c", "a/**", "a/**/", "a/**/c", "a/***/c", "**/a/**", "**c", "a/**c", `**\/c`, `a\/c`,
		"c ", `c\ `, `c\  `, `c\\ `, " c", "c\t", "#c", `\#c`, `\!c`, `c\`, `\*`,
		"[a", "[]", "[]]", "[!]]", "[^a-c]", "[c-a]", "[a-]", "[-a]", "[a-c-e]", `[\]]`, `[A-\]]`, "[]-a]", "a[/]c", "[c/]",
		"[[:nope:]]", "[[:]", "[[::]]", "[[:digit]]", "[[:digit:]-z]", "[a-[:digit:]]", "[\x80-\xff]",
		"a\n!a/c", "a/*\n!a/c", "*\n!*/\n!c", "!c\nc",
	}
	for class := range namedRanges {
		rules = append(rules, "[[:"+class+":]]")
	}
	var scenarios []scenario
	for _, text := range rules {
		scenarios = append(scenarios, scenario{top: text, paths: paths})
	}
	compareWithGit(t, scenarios)
}

func TestGeneratedRulesAgreeWithGit(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	join := func(most int, sep string, pieces ...string) string {
		chosen := make([]string, 1+rng.IntN(most))
		for i := range chosen {
			chosen[i] = pieces[rng.IntN(len(pieces))]
		}
		return strings.Join(chosen, sep)
	}
	// Against its manual, git lets the stars of a**/b cross directories.
	gitQuirk := regexp.MustCompile(`^[^*?[\\]*[^*?[\\/]\*\*+\\?(/| *$)`)
	file := func() (text string) {
		for range rng.IntN(5) {
			line := join(5, "", "a", "a", "b", "b", "/", "/", "*", "*", "**", "**/", "?", "[ab]", "[!a]", "[", "]", "-", `\`, " ")
			if !gitQuirk.MatchString(line) {
				text += join(1, "", "", "", "!") + line + "\n"
			}
		}
		return text
	}
	scenarios := make([]scenario, 600)
	for i := range scenarios {
		scenarios[i] = scenario{top: file(), nested: file()}
		for range 40 {
			scenarios[i].paths = append(scenarios[i].paths, join(4, "/", "a", "a", "a", "b", "b", "ab", "ba", "aab", "-", "a ", "]"))
		}
	}
	compareWithGit(t, scenarios)
}
