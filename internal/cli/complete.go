package cli

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"example.org/ivy/internal/cli/shell"
	"example.org/ivy/internal/cli/term"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// completionWait bounds how long a Tab waits for a peer.
const completionWait = 2 * time.Second

// completer answers the scripts of package shell. Cobra's own would keep every
// command tree alive in the daemon, and leaves the quoting of names to eval.
type completer struct {
	*app
	ctx     context.Context
	command *cobra.Command
	word    string // what is typed of the name
	lead    string // what stands before it in the same argument, such as --view=

	offers []offer
	files  bool
	// forwarded is the outcome if the daemon has answered instead.
	forwarded error
}

type offer struct{ text, about string }

// complete takes `-- WORD...`, or `--bash LINE TAIL` where an answer replaces TAIL.
func (a *app) complete(ctx context.Context, root *cobra.Command, args []string) error {
	ctx, cancel := context.WithTimeout(ctx, completionWait)
	defer cancel()
	words, spell := args[min(1, len(args)):], func(o offer) (string, bool) {
		return strings.TrimSuffix(o.text+"\t"+term.Escape(o.about), "\t"), true
	}
	if len(args) == 3 && args[0] == "--bash" {
		words, _ = shell.Split(args[1])
		words = words[1:]
		before, quote := shell.Split(strings.TrimSuffix(args[1], args[2]))
		spell = func(o offer) (string, bool) {
			rest, fits := strings.CutPrefix(o.text, before[len(before)-1])
			quoted, ok := shell.Quote(rest, quote)
			return quoted, fits && ok
		}
	}
	if len(words) == 0 {
		return nil
	}
	c := &completer{app: a, ctx: ctx, word: words[len(words)-1]}
	c.search(root, words[:len(words)-1])
	if c.forwarded != nil {
		return c.forwarded
	}
	for _, o := range c.offers {
		if line, ok := spell(o); ok {
			a.out.Printf("%s\n", line)
		}
	}
	if c.files {
		a.out.Printf("%s\n", shell.Files)
	} else {
		a.out.Printf("%s\n", shell.NoFiles)
	}
	return nil
}

func (c *completer) search(root *cobra.Command, typed []string) {
	c.command, typed, _ = root.Find(typed)
	c.command.InitDefaultHelpFlag()
	c.command.FParseErrWhitelist.UnknownFlags = true
	err := c.command.ParseFlags(typed) // which also makes --view and --at count
	flags := c.command.Flags()
	name, value, assigns := strings.Cut(c.word, "=")
	if pending, ok := errors.AsType[*pflag.ValueRequiredError](err); ok {
		c.flagValue(pending.GetFlag())
	} else if !strings.HasPrefix(c.word, "-") || flags.ArgsLenAtDash() >= 0 {
		c.argument(flags.Args(), flags.ArgsLenAtDash() >= 0)
	} else if f := flags.Lookup(strings.TrimPrefix(name, "--")); f != nil && assigns {
		c.lead = name + "="
		c.word = value
		c.flagValue(f)
	} else {
		flags.VisitAll(func(f *pflag.Flag) {
			if _, usage := pflag.UnquoteUsage(f); !f.Hidden {
				c.offer("--"+f.Name, usage)
			}
		})
	}
}

// offer leaves out a name that a terminal would not show as it is.
func (c *completer) offer(text, about string) {
	if text != "" && strings.HasPrefix(text, c.word) && term.Escape(text) == text {
		c.offers = append(c.offers, offer{c.lead + text, about})
	}
}

func (c *completer) subcommands(of *cobra.Command) {
	for _, child := range of.Commands() {
		if !child.Hidden {
			c.offer(child.Name(), child.Short)
		}
	}
}

func (c *completer) flagValue(f *pflag.Flag) {
	placeholder, _ := pflag.UnquoteUsage(f)
	switch f.Name {
	case "view":
		placeholder = "VIEW"
	case "since":
		placeholder = "WHEN"
	}
	c.fill(placeholder)
}

// argument completes the word after args, by what the usage line calls it.
func (c *completer) argument(args []string, afterDashes bool) {
	name := strings.TrimPrefix(c.command.CommandPath(), "ivy ")
	placeholder := placeholderAt(c.command.Use, len(args), afterDashes)
	switch {
	case c.command.HasSubCommands():
		if len(args) == 0 {
			c.subcommands(c.command)
		}
	case name == "help":
		if topic, rest, _ := c.command.Root().Find(args); len(rest) == 0 {
			c.subcommands(topic)
		}
	case name == "put" || name == "get":
		// Any later argument may be the last, which is on the other side.
		c.files = name == "put" || len(args) > 0
		if name == "get" && len(args) == 0 || len(args) > 0 && (strings.HasPrefix(c.word, "/") || strings.Contains(c.word, ":/")) {
			c.paths()
		}
	case name == "diff" && c.command.Flags().Changed("local"):
		c.fill(placeholderAt("diff LOCAL PATH", len(args), false))
	case name == "lc" || name == "resolve":
		c.conflicts()
	case name == "tag" && placeholder == "NAME":
		c.tags()
	case strings.HasPrefix(name, "config ") && placeholder == "NAME":
		c.settings()
	default:
		c.fill(placeholder)
	}
}

// placeholderAt returns the name of argument i in a usage line, or "".
func placeholderAt(use string, i int, afterDashes bool) string {
	words := strings.Fields(strings.NewReplacer("[", "", "]", "").Replace(use))[1:]
	if dashes := slices.Index(words, "--"); dashes >= 0 && afterDashes {
		words = words[dashes+1:]
		i = 0
	} else if dashes >= 0 {
		words = words[:dashes]
	}
	for at, word := range words {
		if name, repeats := strings.CutSuffix(word, "..."); repeats || at == i {
			return name
		}
	}
	return ""
}

// fill offers what a placeholder of a usage line or a flag stands for.
func (c *completer) fill(placeholder string) {
	switch placeholder {
	case "PATH", "SRC", "DEST", "TARGET":
		c.paths()
	case "FILE", "DIR", "LOCAL", "CMD":
		c.files = true
	case "VIEW", "NAME|KEY":
		c.views()
	case "WHO":
		c.members("")
	case "TYPE":
		for _, letter := range slices.Sorted(maps.Keys(typeLetters)) {
			c.offer(letter, "")
		}
	case "ROLE":
		for _, role := range roles {
			c.offer(role.String(), "")
		}
	case "WHO@WHEN":
		c.members("@")
	case "WHEN", "FROM", "TO":
		c.tags()
	case "ID|ADDR":
		c.peers()
	case "LINK":
		c.linkNames()
	case "REMOTE":
		c.remoteNames()
	case "HOOK":
		c.hookNames()
	case "EVENT":
		c.hookEvents()
	case "SHELL":
		for _, script := range shell.Scripts() {
			c.offer(script.Shell, "")
		}
	}
}
