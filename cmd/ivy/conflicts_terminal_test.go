package main

import (
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"github.com/creack/pty"
)

// quarrel makes conflicts between the homes a and b, and leaves the user as a.
const quarrel = `set -e
b() { IVY_HOME=$PWD/b ivy "$@"; }
ivy init --name a; b init --no-view --name b; b join "$(ivy invite)"
long='/a directory with a long name/and a file in it.txt'
for f in /1-merge /2-edit /3-take /4-both "$long"; do printf '1\n2\n3\n' | ivy put - "$f"; done
ivy offline; b offline
printf 'A\n2\n3\n' | ivy put - /1-merge; printf '1\n2\nB\n' | b put - /1-merge
for f in /2-edit /3-take; do echo A | ivy put - $f; echo B | b put - $f; done
printf '\0A' | ivy put - /4-both; printf '\0B' | b put - /4-both
ivy mv "$long" "$long one"; b mv "$long" "$long two"
ivy online; b online; ivy sync; b sync`

// atTerminal runs ivy on a terminal. It types each answer once its prompt has appeared,
// and returns the screen and the exit code. dialogue has prompts and answers in turn.
func atTerminal(t *testing.T, env []string, columns uint16, args []string, dialogue ...string) (string, int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	c := exec.CommandContext(ctx, filepath.Join(binDir, "ivy"), args...)
	c.Env = env
	terminal := must.Get(pty.StartWithSize(c, &pty.Winsize{Rows: 40, Cols: columns}))
	defer terminal.Close()
	var screen []byte
	for ; len(dialogue) > 0; dialogue = dialogue[2:] {
		for from, b := len(screen), make([]byte, 1); !strings.HasSuffix(string(screen[from:]), dialogue[0]); screen = append(screen, b[0]) {
			if _, err := terminal.Read(b); err != nil {
				t.Fatalf("no prompt %q: %v\n%s", dialogue[0], err, screen)
			}
		}
		must.Get(terminal.WriteString(dialogue[1] + "\n"))
	}
	rest, _ := io.ReadAll(terminal) // it ends with EIO
	_ = c.Wait()                    // the exit code tells
	return strings.ReplaceAll(string(screen)+string(rest), "\r\n", "\n"), c.ProcessState.ExitCode()
}

func TestConflictsOnATerminal(t *testing.T) {
	dir := t.TempDir()
	env := append(os.Environ(), "PATH="+binDir+":"+os.Getenv("PATH"), "IVY_HOME="+dir+"/a", "IVY_LISTEN=/ip4/127.0.0.1/tcp/0", "NO_COLOR=1",
		`VISUAL=f() { test -t 0 && printf 'text? ' && read -r line && echo "$line" >"$1"; }; f`)
	sh := func(script string) string {
		c := exec.Command("sh", "-c", script)
		c.Dir, c.Env = dir, env
		out, err := c.CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v\n%s", script, err, out)
		}
		return string(out)
	}
	t.Cleanup(func() { sh("ivy daemon stop; IVY_HOME=$PWD/b ivy daemon stop") })
	sh(quarrel)

	for _, columns := range []uint16{80, 40} {
		screen, code := atTerminal(t, env, columns, []string{"lc"})
		t.Log(screen)
		must.Equal(t, code, 1)
		for line := range strings.SplitSeq(screen, "\n") {
			if len(line) > int(columns) && !strings.Contains(line, "/a directory") {
				t.Errorf("wider than %d: %q", columns, line)
			}
			must.Equal(t, strings.Contains(line, "/a directory"), strings.Contains(line, "in it.txt"))
		}
		must.Equal(t, strings.Count(screen, "--merge"), 1)
		must.Equal(t, strings.Count(screen, "--edit"), 2)
		must.Equal(t, strings.Contains(screen, "  ivy lc --diff /1-merge\n  ivy resolve --merge /1-merge\n"), true)
	}

	const prompt = "quit\r\n> "
	screen, code := atTerminal(t, env, 80, []string{"resolve", "-i"},
		prompt, "d", prompt, "what", prompt, "m", prompt, "e", "text? ", "typed", prompt, "s", prompt, "b", prompt, "2")
	if code != 1 || !strings.Contains(screen, "-3\n+B\n") || !strings.Contains(screen, "1 path still in conflict") {
		t.Errorf("exit code %d:\n%s", code, screen)
	}
	must.Equal(t, sh("ivy cat /1-merge /2-edit; ivy ls / | grep -c 4-both"), "A\n2\nB\ntyped\n2\n")

	_, code = atTerminal(t, env, 80, []string{"resolve", "-i"}, prompt, "q")
	must.Equal(t, code, 1)
	_, code = atTerminal(t, env, 80, []string{"resolve", "--edit", "/3-take"}, "text? ", "by hand")
	must.Equal(t, code, 0)
	must.Equal(t, sh("ivy lc && ivy cat /3-take"), "by hand\n")
}
