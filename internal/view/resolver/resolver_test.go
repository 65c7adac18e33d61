package resolver

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testview"
	"example.org/ivy/tree"
)

func TestNamesStayArguments(t *testing.T) {
	name := `/a b'"; echo $(echo ran) *`
	for command, want := range map[string]string{
		`printf '[%%s]' %O %A %B %P`:                     "[o o][a][b][" + name + "]",
		`printf '[%%s]' "%P" '%P' %L`:                    "[" + name + "][" + name + "][7]",
		`printf '[%%s]' "x %O" 'y %O' \%A "it's" %P.bak`: "[x o o][y o o][%A][it's][" + name + ".bak]",
	} {
		if got := must.Get(exec.Command("/bin/sh", "-c", must.Get(script(command)), "ivy", "o o", "a", "b", name).Output()); string(got) != want {
			t.Errorf("%s printed %s, want %s", command, got, want)
		}
	}
	for _, command := range []string{`sh -c 'echo %P'`, `sh -c "%P; true"`, " "} {
		if Check(command) == nil {
			t.Errorf("%q is accepted", command)
		}
	}
}

// A whole merge, from the records to the stored result, against git's.
func TestMergeAgreesWithGit(t *testing.T) {
	if _, err := exec.LookPath("git"); err != nil && os.Getenv("CI") == "" {
		t.Skip("git is not installed")
	}
	dir, clean := t.TempDir(), 0
	const rounds = 60
	for seed := range uint64(rounds) {
		r, m := rand.New(rand.NewPCG(seed, 0)), testview.New(2)
		eol, texts := []string{"\n", "\r\n"}[seed%2], make([]strings.Builder, 3)
		for line := range 30 {
			for i := range texts {
				if roll := r.IntN(45); i == 0 || roll > 1 {
					fmt.Fprint(&texts[i], "line ", line, eol)
				} else if roll == 1 {
					fmt.Fprint(&texts[i], "edit ", i, line, eol)
				}
			}
		}
		m[0].Do("put f x")
		for i, who := range []*testview.Member{m[0], m[0], m[1]} {
			must.Get(who.Update(t.Context(), "", func(tx *tree.Txn) error {
				_, err := tx.Write(must.Get(tx.Lookup("/f")), who.Store(fmt.Sprint(&texts[i], "end")), tree.Attrs{})
				return err
			}))
			if err := os.WriteFile(filepath.Join(dir, fmt.Sprint(i)), []byte(fmt.Sprint(&texts[i], "end")), 0o600); err != nil {
				t.Fatal(err)
			} else if i == 0 {
				testview.Meet(m...)
			}
		}
		testview.Meet(m...)
		git := exec.Command("git", "merge-file", "-p", "1", "0", "2")
		git.Dir = dir
		want, gitErr := git.Output()
		for _, c := range must.Get(conflict.List(m[0].Now(), "/")) {
			got, err := Resolver{Tree: m[0].Tree, State: m[0].Now(), Vault: m[0].Vault()}.Join(t.Context(), c, Merge)
			if IsDeclined(err) != (gitErr != nil) || err == nil && !bytes.Equal([]byte(m[0].Read(got)), want) {
				t.Fatalf("seed %d: got %v, and git %v:\n%s", seed, err, gitErr, want)
			} else if err == nil {
				clean++
			}
		}
	}
	if clean < rounds/4 || clean == rounds {
		t.Errorf("%d of %d merges were clean, which leaves a kind untested", clean, rounds)
	}
}
