package cli

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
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
			then, err := a.stateAt(ctx, v, at.text)
			if err != nil {
				return err
			}
			a.writing.Message = cmp.Or(a.writing.Message, "restore to "+at.text)
			return a.undo(ctx, v, dryRun, func(tx *tree.Txn) (all []history.Change, err error) {
				for _, p := range paths {
					changes, err := history.Restore(ctx, tx, then, p, keepNew)
					all = append(all, changes...)
					if err != nil {
						return nil, err
					}
				}
				return all, nil
			})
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
			tips, err := a.pickRecords(ctx, v, s, args, authors, since)
			if err != nil {
				return err
			}
			undo, err := v.History.PlanUndo(ctx, s, tips)
			if err != nil {
				return err
			}
			what := count(len(tips), "record")
			if len(tips) == 1 {
				what = tips[0].Record.Short()
			}
			a.writing.Message = cmp.Or(a.writing.Message, "revert "+what)
			return a.undo(ctx, v, dryRun, func(tx *tree.Txn) ([]history.Change, error) { return undo.Apply(ctx, tx) })
		},
	}
	c.Flags().StringArrayVar(&authors, "author", nil, "undo the records of `WHO`; may be repeated")
	c.Flags().Var(&since, "since", "undo only the records after `WHEN`")
	c.Flags().BoolVarP(&dryRun, "dry-run", "n", false, "list the changes, and make none")
	return a.rewrites(c)
}

func (a *app) pickRecords(ctx context.Context, v *home.View, s *tree.State, ids, authors []string, since whenFlag) (tips []refs.Tip, err error) {
	for _, id := range ids {
		tip, err := v.History.Record(ctx, s, id)
		if err != nil {
			return nil, err
		}
		tips = append(tips, tip)
	}
	keys, err := findMembers(s.View(), authors)
	if err != nil || len(ids) > 0 {
		return tips, err
	}
	after, err := a.since(ctx, v, since)
	if err != nil {
		return nil, err
	}
	tag, err := history.FindTag(s, strings.TrimSpace(since.text))
	if err != nil {
		return nil, err
	}
	records, err := history.Between(ctx, s, after)
	for _, r := range records {
		if tag != nil && tag.Record == r.Tip {
			continue // going back to a tag does not take the tag away
		}
		if len(keys) == 0 || slices.Contains(keys, r.Log.Member) {
			tips = append(tips, r.Tip)
		}
	}
	return tips, err
}

// undo makes a change that goes back in time, and lists it.
func (a *app) undo(ctx context.Context, v *home.View, dryRun bool, change func(*tree.Txn) ([]history.Change, error)) (err error) {
	var changes []history.Change
	apply := func(tx *tree.Txn) (err error) {
		changes, err = change(tx)
		if err == nil && dryRun {
			return errDryRun
		}
		return err
	}
	if dryRun {
		_, err = v.Tree.Update(ctx, "", apply)
	} else {
		_, err = a.write(ctx, v, nil, apply)
	}
	if err != nil && !errors.Is(err, errDryRun) {
		return err
	}
	kept := 0
	for _, c := range changes {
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
		a.warnf("%s changed since, and left alone", count(kept, "path"))
		a.hint("`ivy restore PATH --at WHEN` brings one back regardless")
	} else if len(changes) == 0 {
		a.notef("nothing to change")
	}
	return nil
}
