package cli

import (
	"context"
	"fmt"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/units"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type checkFlags struct {
	fix, dryRun, data, hints, allViews bool
	remote                             home.RemoteName
	// in is the view that --all-views has come to.
	in inViewJSON
}

type findingJSON struct {
	Kind fsck.Kind `json:"kind"`
	pathJSON
	Fixed  bool   `json:"fixed"`
	Detail string `json:"detail"`
	Cure   string `json:"cure"`
	Repair string `json:"repair"`
	inViewJSON
}

func checkCommand(a *app) *cobra.Command {
	var flags checkFlags
	c := &cobra.Command{
		Use: "check", Short: "Check the store and the logs, and repair them", Args: cobra.NoArgs,
		Long: `Check the store, the logs of the view, and all that is derived from them. Each
fault is listed with the paths that it hits and its cure. The exit code is 1 if
any is left. Without --fix, nothing is repaired.

Without --data it reads no file data. It says when that was last read, and
reports the damage that scrubbing found and could not heal.`,
		Example: `  ivy check --data             # read every block
  ivy check --remote usb       # could that restore the view?
  ivy check --all-views        # every view of this home
  ivy check --fix --dry-run    # show what a repair would do
  ivy check --fix --hints      # repair, with names from an excluded member's log`,
		RunE: func(c *cobra.Command, _ []string) error {
			if c.Flags().Changed("remote") {
				if err := flags.remote.Check(); err != nil {
					return err
				}
			}
			if !flags.allViews {
				return a.check(c.Context(), flags)
			}
			return a.eachView(c.Context(), func(in inViewJSON) error {
				flags.in = in
				return a.check(c.Context(), flags)
			})
		},
	}
	c.Flags().BoolVar(&flags.fix, "fix", false, "repair what can be repaired")
	c.Flags().BoolVarP(&flags.dryRun, "dry-run", "n", false, "show what --fix would do, and do nothing")
	c.Flags().BoolVar(&flags.data, "data", false, "read every block, instead of checking that content is present")
	c.Flags().BoolVar(&flags.hints, "hints", false, "take names, places and modes from the logs that the view leaves out")
	c.Flags().StringVar((*string)(&flags.remote), "remote", "", "check instead that `REMOTE` alone could restore the view")
	allViewsFlag(c, &flags.allViews)
	return c
}

func (a *app) check(ctx context.Context, flags checkFlags) error {
	h, err := a.home()
	if err != nil {
		return err
	}
	r := home.CheckRequest{Fix: flags.fix, DryRun: flags.dryRun, Data: flags.data, Hints: flags.hints, Timeout: a.wait(), Report: a.reporter()}
	if a.whichView() != "" || a.at.given || len(h.Views()) > 0 {
		r.View, err = a.view(ctx)
		if err != nil {
			return err
		}
	}
	if flags.remote != "" {
		findings, err := h.CheckRemote(ctx, flags.remote, r)
		if err != nil {
			return err
		}
		return a.showFindings(findings, flags)
	}
	result, err := h.Check(ctx, r)
	if err != nil {
		return err
	}
	if result.Reopen {
		// The daemon opens the store anew between commands, so the client sends this one again.
		a.notef("the index is damaged; building it again from the segments")
		return exitCode(daemon.RunHere)
	}
	if !flags.data && !flags.fix && !flags.dryRun && !a.json {
		a.noteLastRead(h.Scrubbing())
	}
	a.warnOfUnseen(ctx, r.View, flags.in)
	if err := a.showFindings(result.Findings, flags); err != nil || !result.Again {
		return err
	}
	return a.check(ctx, flags)
}

func (a *app) showFindings(findings []fsck.Finding, flags checkFlags) error {
	left := 0
	for _, f := range findings {
		if !f.Fixed {
			left++
		}
		if err := a.showFinding(f, flags.dryRun, flags.in); err != nil {
			return err
		}
	}
	if err := a.out.Flush(); err != nil && left == 0 {
		return err
	}
	where := ""
	if flags.in.ViewName != "" {
		where = flags.in.ViewName + ": "
	}
	switch {
	case len(findings) == 0 && a.err.IsTerminal():
		a.notef("%sno faults found", where)
	case len(findings) == 0 || a.json:
	case flags.fix && !flags.dryRun && left > 0:
		a.notef("%s%s repaired, and %d could not be", where, units.Count(len(findings)-left, "fault"), left)
	case left == 0:
		a.notef("%s%s repaired", where, units.Count(len(findings), "fault"))
	default:
		a.notef("%s%s found", where, units.Count(left, "fault"))
	}
	if left > 0 {
		return errFound
	}
	return nil
}

// showFinding gives scripts a line for each path, and people the first few.
func (a *app) showFinding(f fsck.Finding, planned bool, in inViewJSON) error {
	state, next, style := "found", f.Cure, term.Bad
	if f.Fixed {
		state = "fixed"
		next = f.Repair
		style = term.Good
	} else if planned && f.Repair != "" {
		state = "planned"
		next = f.Repair
		style = term.Warn
	}
	if a.out.IsTerminal() && !a.json {
		const enough = 10
		labelled(a.out, "", style, string(f.Kind)+":", f.Detail)
		for _, p := range f.Paths[:min(len(f.Paths), enough)] {
			a.out.Printf("    %s\n", term.Escape(string(p)))
		}
		if more := len(f.Paths) - enough; more > 0 {
			a.out.Printf("    %s\n", a.out.Paint(term.Dim, fmt.Sprintf("and %d more, which show in a pipe", more)))
		}
		label := map[string]string{"found": "cure:", "fixed": "fixed:", "planned": "would:"}[state]
		labelled(a.out, "  ", term.Dim, label, next)
		return nil
	}
	paths, t := f.Paths, a.out.Table()
	if len(paths) == 0 {
		paths = []tree.Path{""}
	}
	for _, p := range paths {
		name := string(p)
		if in.ViewName != "" {
			name = in.ViewName + ":" + name
		}
		if !a.json {
			t.Row(term.Cell{Text: string(f.Kind)}, term.Cell{Text: name}, term.Cell{Text: state}, term.Cell{Text: term.Escape(f.Detail)}, term.Cell{Text: term.Escape(next)})
		} else if err := emit(a, findingJSON{f.Kind, pathOf(p), f.Fixed, f.Detail, f.Cure, f.Repair, in}); err != nil {
			return err
		}
	}
	return t.Close()
}
