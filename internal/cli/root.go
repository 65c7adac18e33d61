package cli

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"github.com/spf13/cobra"
)

func init() { cobra.EnableCommandSorting = false }

// trait is an annotation that says how a command is run.
type trait string

const (
	// creates marks a command that may start a home. Any other runs in an empty
	// one without a daemon, and so leaves no trace.
	creates trait = "creates"
	// inClient marks a command that never needs the daemon's state.
	inClient trait = "in-client"
	// passive marks a command that starts no daemon.
	passive trait = "passive"
	// anyConfig marks a command that runs although the settings have a mistake.
	anyConfig trait = "any-config"
	// homeless marks a command that runs although no home can be found.
	homeless trait = "homeless"
)

func with(c *cobra.Command, traits ...trait) *cobra.Command {
	if c.Annotations == nil {
		c.Annotations = map[string]string{}
	}
	for _, t := range traits {
		c.Annotations[string(t)] = "yes"
	}
	return c
}

func has(c *cobra.Command, t trait) bool { return c.Annotations[string(t)] != "" }

func rootCommand(a *app) *cobra.Command {
	root := &cobra.Command{
		Use:   "ivy",
		Short: "Share files with people, with no server",
		Long:  "Ivy is a shared file system that needs no server, works offline, and never loses anyone's work.",
		Example: `  ivy put ~/notes /notes     # store a directory
  ivy invite                 # print a ticket for another machine
  ivy join TICKET            # ...and use it there
  ivy get /notes ./notes`,
		SilenceErrors: true, SilenceUsage: true,
	}
	flags := root.PersistentFlags()
	flags.StringVar(&a.viewName, "view", "", "use the view with this `NAME` or key, or a link (default: $IVY_VIEW, else the current one)")
	flags.BoolVar(&a.json, "json", false, "print one JSON object a line")
	flags.BoolVarP(&a.null, "null", "0", false, "end each item with NUL instead of a newline")
	flags.Var(&a.timeout, "timeout", "give up on the network after this `DURATION`")
	a.takesStrict(root)
	for _, g := range groups(a) {
		root.AddGroup(&cobra.Group{ID: g.title, Title: g.title + ":"})
		for _, c := range g.commands {
			c.GroupID = g.title
			root.AddCommand(c)
			if c.Name() == "help" {
				root.SetHelpCommand(c)
			}
		}
	}
	root.SetHelpFunc(a.help)
	root.SetIn(a.call.Stdin)
	root.SetOut(a.out)
	root.SetErr(a.err)
	return root
}

// parent makes a command that only holds others.
func parent(c *cobra.Command, children ...*cobra.Command) *cobra.Command {
	c.AddCommand(children...)
	c.SuggestionsMinimumDistance = 2
	c.Args = func(c *cobra.Command, args []string) error {
		if len(args) == 0 {
			return nil
		}
		err := fault.Usage.Errorf("unknown command %q for %q", args[0], c.CommandPath())
		like := c.SuggestionsFor(args[0])
		for _, child := range c.Commands() { // what a word means comes before how it is spelled
			if slices.Contains(child.SuggestFor, args[0]) {
				like = []string{child.Name()}
			}
		}
		if len(like) > 0 {
			return err.WithHint("did you mean `%s %s`?", c.CommandPath(), like[0])
		}
		return err
	}
	c.RunE = func(c *cobra.Command, _ []string) error { return c.Help() }
	return c
}

// run runs the command line of a's call, and returns its exit code.
func (a *app) run(ctx context.Context) int {
	root := parent(rootCommand(a))
	if len(a.call.Args) > 0 && a.call.Args[0] == "--version" {
		a.call.Args[0] = "version"
	}
	if args := a.call.Args; len(args) > 0 && args[0] == "__complete" {
		return a.finish(a.complete(ctx, root, args[1:]))
	}
	// With no arguments at all, cobra would read this process's own.
	root.SetArgs(append([]string{}, a.call.Args...))
	started := false
	if c, _, err := root.Find(a.call.Args); err == nil && c.RunE != nil && !c.HasSubCommands() {
		body := c.RunE
		c.RunE = func(c *cobra.Command, args []string) error {
			started = true
			linked, err := a.findLink(c, args)
			if err != nil {
				return err
			}
			if linked.link != "" {
				return a.throughLink(c, linked, body)
			}
			if err := a.dispatch(c); err != nil {
				return err
			}
			return a.withPaths(c, args, body)
		}
	}
	c, err := root.ExecuteContextC(ctx)
	if err != nil && (!started || fault.KindOf(err) == fault.Usage) {
		hint := cmp.Or(fault.HintOf(err), "`"+c.CommandPath()+" --help` shows how to use it")
		err = fault.Usage.Errorf("%w", err).WithHint("%s", hint)
	}
	if err != nil && ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		err = fault.Failure.Errorf("interrupted: %w", context.Cause(ctx))
	}
	code := a.finish(err)
	if code >= int(fault.Unreachable) && code <= int(fault.Failure) {
		if handicap := a.handicap(); handicap != "" {
			a.warnf("%s", handicap)
			_ = a.err.Flush() // there is nowhere to report that
		}
	}
	return code
}

// dispatch returns nil if c is to run in this process, and else its outcome.
func (a *app) dispatch(c *cobra.Command) error {
	inDaemon := a.server != nil && a.server.InDaemon()
	switch {
	case has(c, homeless) && !inDaemon:
		return nil
	case a.noHome != nil:
		return a.noHome
	case inDaemon && has(c, inClient):
		return exitCode(daemon.RunHere)
	case inDaemon || has(c, inClient) || has(c, passive) && !daemon.Running(a.server.Dir()):
	case has(c, creates) || has(c, passive) || home.Exists(a.server.Dir()):
		code, err := daemon.Forward(a.server.Dir(), slices.Clone(a.call.Args))
		if err != nil {
			return err
		}
		return exitCode(code)
	}
	if a.null {
		a.out.End = 0
	}
	if has(c, anyConfig) || has(c, inClient) {
		return nil
	}
	return a.server.Config().Err()
}
