package cli

import (
	"context"
	"math"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/units"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

func catCommand(a *app) *cobra.Command {
	var offset, length units.Size
	c := &cobra.Command{
		Use: "cat PATH...", Short: "Print files", Args: cobra.MinimumNArgs(1),
		Example: "  ivy cat /notes/plan.md\n  ivy cat --offset 1MiB --length 512 /disk.img",
		RunE: func(c *cobra.Command, args []string) error {
			ctx := c.Context()
			if !c.Flags().Changed("length") {
				length = math.MaxInt64
			}
			return a.eachGuarded(ctx, args, func(src source, arg edit.Arg) error {
				e, err := arg.Find(src.entries, true)
				if err != nil {
					return err
				}
				return src.Cat(ctx, e, int64(offset), int64(length), a.out, a.readOptions())
			})
		},
	}
	c.Flags().Var(&offset, "offset", "start at byte `N` of each file")
	c.Flags().Var(&length, "length", "print at most `N` bytes of each file")
	return a.takesStale(c)
}

// takesStale gives c the flag --stale-ok, which [app.readOptions] passes on.
func (a *app) takesStale(c *cobra.Command) *cobra.Command {
	c.Flags().BoolVar(&a.staleOK, "stale-ok", false, "if a file's newest version is unreachable, take the newest that is not")
	return c
}

func (a *app) readOptions() home.ReadOptions {
	opts := home.ReadOptions{StaleOK: a.staleOK, Timeout: a.wait(), Report: a.reporter()}
	if a.staleOK { // only then is a time shown, and finding the zone reads a file
		opts.Zone = a.now().Location()
	}
	return opts
}

// eachPath calls f for each path, or else the root. As in coreutils, a path that is
// missing or of the wrong type sets the exit code, and does not stop the others.
func (a *app) eachPath(ctx context.Context, words []string, f func(*home.View, *tree.State, edit.Arg) error) error {
	if len(words) == 0 {
		words = []string{"/"}
	}
	args, err := edit.Parse(words...)
	if err != nil {
		return err
	}
	v, s, err := a.read(ctx)
	if err != nil {
		return err
	}
	return a.eachArg(args, func(arg edit.Arg) error { return f(v, s, arg) })
}

// eachArg is the loop of [app.eachPath].
func (a *app) eachArg(args []edit.Arg, f func(edit.Arg) error) error {
	var outcome error
	for _, arg := range args {
		err := f(arg)
		if kind := fault.KindOf(err); kind == fault.Missing || kind == fault.Precondition {
			_ = a.out.Flush() // the error stays, for the end
			a.report(err)
			outcome = exitCode(kind)
		} else if err != nil {
			return err
		}
	}
	return outcome
}
