package cli

import (
	"cmp"
	"context"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/transfer"
	"github.com/spf13/cobra"
)

func getCommand(a *app) *cobra.Command {
	c := &cobra.Command{
		Use: "get SRC... [LOCAL]", Short: "Copy files or trees to the local disk", Args: cobra.MinimumNArgs(1),
		Long: `Copy files or trees to the local disk. Each file appears whole or not at all.

LOCAL names the result, so the same command again updates it. The sources go inside
LOCAL if there are several, if it ends in /, or if a file is copied onto a directory.
With no LOCAL, the source goes in the current directory.`,
		Example: "  ivy get /notes ./notes\n  ivy get /notes/plan.md\n  ivy get /a.txt /b.txt inbox/",
		RunE: func(c *cobra.Command, args []string) error {
			local := "./"
			if len(args) > 1 {
				args, local = args[:len(args)-1], args[len(args)-1]
			}
			return a.get(c.Context(), args, local)
		},
	}
	accept(c, "recursive", "r")
	return a.takesStale(c)
}

func (a *app) get(ctx context.Context, words []string, local string) error {
	sources, err := edit.Parse(words...)
	if err != nil {
		return err
	}
	if local == "" {
		return fault.Usage.Errorf("a path is empty")
	}
	v, s, err := a.read(ctx)
	if err != nil {
		return err
	}
	var bar *term.Progress
	got, err := v.Get(ctx, s, home.GetRequest{
		ReadOptions: a.readOptions(), Sources: sources, Dest: local, Local: a.local(), Stdout: a.out,
		Progress: func() transfer.Progress {
			bar = a.err.Progress("extracting")
			return bar
		},
	})
	bar.Done()
	if err != nil {
		return err
	}
	return cmp.Or(got.Lost, a.reportSkips(got.Skips, "written"))
}
