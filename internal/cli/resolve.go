package cli

import (
	"cmp"
	"context"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/view/resolver"
	"github.com/spf13/cobra"
)

type resolvedJSON struct {
	pathJSON
	Kind     conflict.Kind `json:"kind"`
	Resolved bool          `json:"resolved"`
	Reason   string        `json:"reason,omitempty"`
	Added    []pathJSON    `json:"added,omitempty"`
	DryRun   bool          `json:"dry_run,omitempty"`
}

func resolveCommand(a *app) *cobra.Command {
	var r home.ResolveRequest
	var edit, interactive bool
	c := &cobra.Command{
		Use: "resolve [PATH...]", Short: "Close conflicts, for every member",
		Long: `Close the conflicts at or under each PATH, or all of them, for every member. It
exits 1 if any stays open. The sides that lose stay in the history.

With no option it runs the resolvers that are registered for the paths, as by
ivy config set 'resolver.*.log' union.

--edit opens the merge in $VISUAL or $EDITOR, with markers around what overlaps.
If markers are left or the editor fails, the text is kept for the next try.`,
		Example: `  ivy resolve -i
  ivy resolve /plan.md --merge
  ivy resolve /plan.md --edit
  ivy resolve --merge --dry-run
  ivy resolve /photos --keep-both
  ivy resolve /plan.md --take laptop
  ivy resolve /plan.md --with 'git merge-file --union %A %O %B'`,
		RunE: func(c *cobra.Command, args []string) error {
			for _, name := range []string{"take", "with", "file"} {
				if f := c.Flags().Lookup(name); f.Changed && f.Value.String() == "" {
					return fault.Usage.Errorf("--%s is empty", name)
				}
			}
			if edit {
				r.Editor = a.textEditor()
			}
			if edit && r.Editor == defaultEditor && !a.err.IsTerminal() {
				return fault.Usage.Errorf("--edit has no terminal for %s", defaultEditor).WithHint("set VISUAL or EDITOR")
			}
			return a.resolve(c.Context(), r, args, interactive)
		},
	}
	c.Flags().StringVar(&r.Take, "take", "", "keep the side of `WHO`: a member, a side's view key, or partitionN")
	c.Flags().BoolVar(&r.KeepBoth, "keep-both", false, "keep what shows, and the other sides under new names")
	c.Flags().BoolVar(&r.Merge, "merge", false, "merge text by lines; a file whose changes overlap stays open")
	c.Flags().StringVar(&r.With, "with", "", "run `CMD` as a git merge driver (%O %A %B %P), or union")
	c.Flags().StringVar(&r.File, "file", "", "give the file the bytes of `LOCAL`, or of stdin for -")
	c.Flags().BoolVar(&edit, "edit", false, "edit the merge in $VISUAL or $EDITOR")
	c.Flags().BoolVarP(&interactive, "interactive", "i", false, "walk through the conflicts on a terminal")
	c.Flags().BoolVarP(&r.DryRun, "dry-run", "n", false, "say what would close, and change nothing")
	c.MarkFlagsMutuallyExclusive("take", "keep-both", "merge", "with", "file", "edit", "interactive")
	c.MarkFlagsMutuallyExclusive("dry-run", "edit", "interactive")
	return a.rewrites(c)
}

const defaultEditor = "vi"

// textEditor returns the shell text that starts the user's editor.
func (a *app) textEditor() string {
	return cmp.Or(a.call.Getenv("VISUAL"), a.call.Getenv("EDITOR"), defaultEditor)
}

func (a *app) resolve(ctx context.Context, r home.ResolveRequest, args []string, interactive bool) (err error) {
	r.WriteOptions = a.writeOptions()
	r.Paths, err = parsePaths(args)
	if err == nil && r.With != "" {
		err = resolver.Check(r.With)
	}
	if err != nil {
		return err
	}
	v, s, err := a.readToWrite(ctx)
	if err != nil {
		return err
	}
	r.Local = a.local()
	r.Report = a.reporter()
	r.Run = func(ctx context.Context, argv []string) (int, error) {
		if err := a.call.CheckWrite(a.server.Dir()); err != nil { // the files to merge are there
			return 0, err
		}
		return a.call.Exec(ctx, argv, nil)
	}
	if interactive {
		return a.walkConflicts(ctx, v, s, r)
	}
	result, err := v.Resolve(ctx, s, r)
	if err := a.wrote(result.Written, err); err != nil {
		return err
	}
	if len(result.Conflicts) == 0 {
		a.notef("no conflicts to resolve")
		return nil
	}
	open, err := a.listResolved(result, r.DryRun)
	if err != nil || !open {
		return err
	}
	a.hint("`ivy lc` shows what is open, and other ways to resolve it")
	return errFound
}

// listResolved prints what became of each conflict, and reports whether any is open.
func (a *app) listResolved(result home.Resolved, dryRun bool) (open bool, err error) {
	open = len(result.Uncovered) > 0
	resolved, added, stays := "resolved", "added", "stays"
	if dryRun {
		resolved, added, stays = "would resolve", "would add", "would stay"
	}
	t := a.out.Table()
	for _, c := range result.Conflicts {
		if !c.Resolved {
			open = true
			a.warnf("%s %s open: %s", c.Path, stays, c.Reason)
		}
		if a.json {
			j := resolvedJSON{pathJSON: pathOf(c.Path), Kind: c.Kind, Resolved: c.Resolved, Reason: c.Reason, DryRun: dryRun}
			for _, p := range c.Added {
				j.Added = append(j.Added, pathOf(p))
			}
			if err := emit(a, j); err != nil {
				return open, err
			}
			continue
		}
		if c.Resolved {
			t.Row(term.Cell{Text: resolved, Style: term.Good}, term.Cell{Text: string(c.Path)})
		}
		for _, p := range c.Added {
			t.Row(term.Cell{Text: added, Style: term.Good}, term.Cell{Text: string(p)})
		}
	}
	if err := t.Close(); err != nil {
		return open, err
	}
	for _, p := range result.Uncovered {
		a.warnf("%s has another conflict", p)
	}
	return open, nil
}
