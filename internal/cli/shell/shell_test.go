package shell

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestSplit(t *testing.T) {
	for line, want := range map[string][]string{
		`ivy  cat `:        {"ivy", "cat", ""},
		`ivy '' a\ b\`:     {"ivy", "", "a b"},
		`ivy "a\$b\n"'\ c`: {"ivy", `a$b\n\ c`},
		"ivy \\\n $(a b":   {"ivy", "$(a", "b"},
	} {
		if got, _ := Split(line); !slices.Equal(got, want) {
			t.Errorf("Split(%q) = %q, want %q", line, got, want)
		}
	}
}

func TestBashReadsBackWhatIsQuoted(t *testing.T) {
	var script, want strings.Builder
	for c := ' '; c <= '~'; c++ {
		for _, quote := range []string{"", "'", `"`} {
			text := string(c) + "é{a,b}$HOME" + string(c)
			quoted, ok := Quote(text, append([]byte(quote), 0)[0])
			if !ok {
				if quote+string(c) != "''" && quote+string(c) != `"!` {
					t.Errorf("no spelling of %q after %s", text, quote)
				}
				continue
			}
			if words, _ := Split(quote + quoted); !slices.Equal(words, []string{text}) {
				t.Errorf("%s%s splits into %q", quote, quoted, words)
			}
			script.WriteString(`printf '%s\n' ` + quote + quoted + quote + "\n")
			want.WriteString(text + "\n")
		}
	}
	bash := exec.Command("bash", "-c", script.String())
	bash.Dir = t.TempDir()
	if got, err := bash.CombinedOutput(); err != nil || string(got) != want.String() {
		t.Errorf("bash: %v\n%s", err, got)
	}
}
