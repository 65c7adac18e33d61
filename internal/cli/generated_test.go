package cli

import (
	"flag"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"example.org/ivy/internal/cli/manual"
	"example.org/ivy/internal/cli/shell"
	"example.org/ivy/internal/daemon"
	"github.com/spf13/cobra"
)

var update = flag.Bool("update", false, "rewrite completions/, man/ and docs/commands.md")

func commandTree() *cobra.Command {
	call := daemon.LocalCall(nil)
	call.Stdout, call.Stderr = io.Discard, io.Discard
	return parent(rootCommand(newApp(call, nil)))
}

func eachCommand(c *cobra.Command, visit func(*cobra.Command)) {
	visit(c)
	for _, child := range c.Commands() {
		eachCommand(child, visit)
	}
}

var appendices = []manual.Appendix{
	{Title: "ENVIRONMENT", Terms: [][2]string{
		{"IVY_HOME", "The home: one identity, its settings and its store. The default is $XDG_DATA_HOME/ivy, else ~/.local/share/ivy."},
		{"IVY_STRICT", "If 1, the same as `--strict`."},
		{"IVY_VIEW", "The view, unless `--view` names one."},
		{"IVY_LISTEN", "The addresses on which a daemon that starts now listens."},
		{"IVY_LOG", "What a daemon that starts now logs: debug, info, warn or error."},
		{"IVY_PASSPHRASE", "The passphrase for `ivy key`."},
		{"NO_COLOR", "Turns colour off."},
	}},
	{Title: "EXIT STATUS", Terms: [][2]string{
		{"0", "Done, or nothing found."},
		{"1", "Conflicts, faults or differences were found."},
		{"2", "Wrong usage, or input past a limit."},
		{"3", "No such path, view or version."},
		{"4", "A precondition does not hold."},
		{"5", "Peers or data are unreachable."},
		{"6", "Not allowed."},
		{"7", "Failure: I/O, a full disk, damage, or skipped files."},
	}},
}

// generated returns the files that are made from the commands, by their path in the repository.
func generated() map[string]string {
	root := commandTree()
	files := map[string]string{"docs/commands.md": manual.Markdown(root)}
	for name, text := range manual.Man(root, appendices...) {
		files["man/"+name] = text
	}
	for _, script := range shell.Scripts() {
		files["completions/"+script.File] = script.Text
	}
	return files
}

func TestGenerated(t *testing.T) {
	t.Chdir("../..")
	files := generated()
	for _, dir := range []string{"man", "completions"} {
		entries, _ := os.ReadDir(dir)
		for _, e := range entries {
			if path := dir + "/" + e.Name(); files[path] == "" && (!*update || os.Remove(path) != nil) {
				t.Errorf("%s belongs to no command: run `make generate`", path)
			}
		}
	}
	for path, want := range files {
		if got, _ := os.ReadFile(path); string(got) == want {
			continue
		}
		if !*update {
			t.Errorf("%s is stale: run `make generate`", path)
		} else if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Error(err)
		} else if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Error(err)
		}
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	eachCommand(commandTree(), func(c *cobra.Command) {
		if !strings.Contains(c.Example, c.CommandPath()) {
			t.Errorf("no example of `%s`", c.CommandPath())
		}
	})
}

func TestHelpFits(t *testing.T) {
	eachCommand(commandTree(), func(c *cobra.Command) {
		for _, width := range []int{80, 40} {
			for line := range strings.SplitSeq(manual.Help(c, width, strings.ToUpper), "\n") {
				verbatim := strings.HasPrefix(line, "  ") && strings.Contains(c.Example+c.Long, line)
				if n := utf8.RuneCountInString(line); n > 80 || n > width && !verbatim {
					t.Errorf("help for `%s` is wider than %d columns:\n%s", c.CommandPath(), width, line)
				}
			}
		}
	})
}
