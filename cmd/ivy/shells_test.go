package main

import (
	"bytes"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
)

// TestShellsComplete presses Tab in real shells, with the committed scripts.
func TestShellsComplete(t *testing.T) {
	scripts, _ := filepath.Abs("../../completions")
	for _, shell := range []struct{ command, setup string }{
		{"bash --norc -i", `source "$SCRIPTS/ivy.bash"`},
		{"zsh -f -i", `fpath=($SCRIPTS $fpath); autoload compinit; compinit -u -D`},
		{"fish --no-config -i", `source $SCRIPTS/ivy.fish`},
	} {
		argv := strings.Fields(shell.command)
		t.Run(argv[0], func(t *testing.T) {
			t.Parallel()
			if _, err := exec.LookPath(argv[0]); err != nil && os.Getenv("CI") == "" {
				t.Skip(err)
			}
			dir := t.TempDir()
			env := []string{
				"PATH=" + binDir + ":" + os.Getenv("PATH"), "HOME=" + dir, "SCRIPTS=" + scripts, "TERM=dumb", "LANG=C.UTF-8",
				"IVY_HOME=" + dir + "/home", "IVY_LISTEN=/ip4/127.0.0.1/tcp/0",
			}
			ivy := func(stdin string, args ...string) {
				c := exec.Command(filepath.Join(binDir, "ivy"), args...)
				c.Env, c.Stdin = env, strings.NewReader(stdin)
				if out, err := c.CombinedOutput(); err != nil {
					t.Errorf("ivy %q: %v: %s", args, err, out)
				}
			}
			defer ivy("", "daemon", "stop")
			ivy("1", "put", "-", "/my notes/plan: é.md")
			ivy("2", "put", "-", "/odd $(touch ran) `touch ran` (touch ran) 'q' \"q\" \\ * !a")
			ivy("3", "put", "-", "/two $(touch ran) a")
			ivy("4", "put", "-", "/two $(touch ran) b")
			if err := os.WriteFile(filepath.Join(dir, "local file"), []byte("5"), 0o600); err != nil {
				t.Fatal(err)
			}
			typed := []string{
				shell.setup,
				"ivy cat --vi\tma\t/my\t\t>>out",
				"ivy cat --view=ma\t/od\t>>out",
				"ivy cat /tw\ta\t>>out",
				"ivy cat '/two $(touch ran) b\t >>out",
				"ivy put loc\t/my\tcopy",
				"ivy cat /my\tc\t>>out",
				"exit",
			}
			screen := converse(t, argv, dir, env, strings.Join(typed, "\n")+"\n")
			if got, _ := os.ReadFile(filepath.Join(dir, "out")); string(got) != "12345" {
				t.Errorf("the completed commands printed %q:\n%s", got, screen)
			}
			if _, err := os.Stat(filepath.Join(dir, "ran")); err == nil {
				t.Errorf("the shell ran a name:\n%s", screen)
			}
		})
	}
}

// converse types keys at a program on a terminal, and returns all that it showed.
func converse(t *testing.T, argv []string, dir string, env []string, keys string) string {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	c := exec.CommandContext(ctx, argv[0], argv[1:]...)
	c.Dir, c.Env = dir, env
	terminal, err := pty.StartWithSize(c, &pty.Winsize{Rows: 40, Cols: 200})
	if err != nil {
		t.Fatal(err)
	}
	defer terminal.Close()
	if _, err := terminal.WriteString(keys); err != nil {
		t.Error(err)
	}
	var screen bytes.Buffer
	_, _ = io.Copy(&screen, terminal) // it ends with EIO
	if err := c.Wait(); err != nil {
		t.Errorf("%s: %v", argv[0], err)
	}
	return screen.String()
}
