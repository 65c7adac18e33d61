package cli

import (
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/units"
	"example.org/ivy/internal/view/history"
	"github.com/spf13/cobra"
)

func restoreCommand(a *app) *cobra.Command {
	var at whenFlag
	var keepNew, dryRun bool
	c := &cobra.Command{
		Use: "restore PATH... --at WHEN", Short: "Bring files back as they were", Args: cobra.MinimumNArgs(1),
		Long: `Make each PATH what it was at WHEN, and list what that changed. A directory
loses what it has gained since. The restore is one more change in the log, so
it can be undone too.`,
		Example: "  ivy restore /plan.md --at '2h ago'\n  ivy restore /notes --at v1 --keep-new",
		RunE: func(c *cobra.Command, args []string) error {
			ctx := c.Context()
			paths, err := parsePaths(args)
			if err != nil {
				return err
			}
			if !at.given {
				return fault.Usage.Errorf("say which version to restore, with --at WHEN").WithHint("`ivy log PATH` shows the versions")
			}
			v, _, err := a.readToWrite(ctx)
			if err != nil {
				return err
			}
			r := home.RestoreRequest{WriteOptions: a.writeOptions(), At: *a.moment(at), KeepNew: keepNew, DryRun: dryRun}
			r.Paths = paths
			return a.showUndone(v.Restore(ctx, r))
		},
	}
	c.Flags().Var(&at, "at", "the moment to go back to, as `WHEN`: a time, tag, record or view key")
	c.Flags().BoolVar(&keepNew, "keep-new", false, "leave what a directory has gained since")
	c.Flags().BoolVarP(&dryRun, "dry-run", "n", false, "list the changes, and make none")
	return a.rewrites(c)
}

func revertCommand(a *app) *cobra.Command {
	var authors []string
	var since whenFlag
	var dryRun bool
	c := &cobra.Command{
		Use: "revert [RECORD...]", Short: "Undo records, and keep others' later work",
		Long: `Undo records, or all that --author and --since pick, and list what that changed.
What has been changed again since is left alone, and listed as "keep". The
revert is one more change in the log, so it can be undone too.`,
		Example: "  ivy revert 3f2a9c1b\n  ivy revert --author laptop --since '2h ago' --dry-run",
		RunE: func(c *cobra.Command, args []string) error {
			ctx := c.Context()
			if picked := len(authors) > 0 || since.given; picked == (len(args) > 0) {
				return fault.Usage.Errorf("give either records, or --author and --since").WithHint("`ivy log` shows the records")
			}
			v, s, err := a.readToWrite(ctx)
			if err != nil {
				return err
			}
			return a.showUndone(v.Revert(ctx, s, home.RevertRequest{
				WriteOptions: a.writeOptions(), Records: args, Authors: authors, Since: a.moment(since), DryRun: dryRun,
			}))
		},
	}
	c.Flags().StringArrayVar(&authors, "author", nil, "undo the records of `WHO`; may be repeated")
	c.Flags().Var(&since, "since", "undo only the records after `WHEN`")
	c.Flags().BoolVarP(&dryRun, "dry-run", "n", false, "list the changes, and make none")
	return a.rewrites(c)
}

// showUndone lists what a restore or a revert has changed.
func (a *app) showUndone(u home.Undone, err error) error {
	if err := a.wrote(u.Written, err); err != nil {
		return err
	}
	kept := 0
	for _, c := range u.Changes {
		if c.Action == history.Keep {
			kept++
		}
		if err := a.showChange(c); err != nil {
			return err
		}
	}
	if err := a.out.Flush(); err != nil {
		return err
	}
	if kept > 0 {
		a.warnf("%s changed since, and left alone", units.Count(kept, "path"))
		a.hint("`ivy restore PATH --at WHEN` brings one back regardless")
	} else if len(u.Changes) == 0 {
		a.notef("nothing to change")
	}
	return nil
}
