package textfile

import (
	"math/rand/v2"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/internal/fault"
)

func TestCommands(t *testing.T) {
	for text, want := range map[string][]Command{
		"\n # it's nothing \\\n":     nil,
		"a\tb # c\n\nd#e":            {{1, []string{"a", "b"}}, {3, []string{"d#e"}}},
		`'' "" a'b c'"d"\ e`:         {{1, []string{"", "", "ab cd e"}}},
		`$HOME ~ * "$x" '|' \; f(1)`: {{1, []string{"$HOME", "~", "*", "$x", "|", ";", "f(1)"}}},
		`"\"\\\$\n" '\n'`:            {{1, []string{`"\$\n`, `\n`}}},
		"\\\na \\\n b\\\nc\nd":       {{2, []string{"a", "bc"}}, {5, []string{"d"}}},
		"'a\nb' \"c\\\nd\"\ne":       {{1, []string{"a\nb", "cd"}}, {4, []string{"e"}}},

		`$'\E\'\101\xff\u00e9\U1F33F\cA\q\x'`: {{1, []string{"\x1b'A\xffé🌿\x01\\q\\x"}}},
	} {
		if got, err := Commands([]byte(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("Commands(%q) = %#v, %v; want %#v", text, got, err, want)
		}
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	for _, bad := range []string{
		"a|b", "a;", "a &", "<a", "a >b", "`a`", "'a\nb\n", `"a\"`, `$'a\'`, `$'\`, `a\`,
		"a\x00", `$'\0'`, `$'\u0'`, `$'\ud800'`, `$'\Uffffffff'`,
	} {
		_, err := Commands([]byte("fine\n" + bad))
		if fault.KindOf(err) != fault.Usage || !strings.HasPrefix(err.Error(), "line 2: ") {
			t.Errorf("%q: %v", bad, err)
		}
	}
}

func TestReadsWhatBashQuotes(t *testing.T) {
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip(err)
	}
	rng := rand.New(rand.NewPCG(1, 2))
	names := make([]string, 2000)
	for i := range names {
		name := make([]byte, rng.IntN(6))
		for j := range name {
			name[j] = byte(1 + rng.IntN(255>>(i%2)))
		}
		names[i] = string(name)
	}
	text, err := exec.Command("bash", append([]string{"-c", `printf '%q ' "$@"`, "bash"}, names...)...).Output()
	if err != nil {
		t.Fatal(err)
	}
	got, err := Commands(text)
	if err != nil || len(got) != 1 || !slices.Equal(got[0].Args, names) {
		t.Errorf("the names did not survive: %d commands, %v", len(got), err)
	}
}
