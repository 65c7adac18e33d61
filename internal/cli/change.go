package cli

import (
	"cmp"
	"context"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/batch"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/units"
	"github.com/spf13/cobra"
)

// editor is a command that changes files, by itself or as a line of a batch.
type editor struct {
	*cobra.Command
	// plan checks the arguments, and changes nothing.
	plan func(args []string) (batch.Step, error)
	// show, if set, prints the outcome.
	show func(batch.Result) error
}

// standalone makes an editor a command of its own.
func (a *app) standalone(e editor) *cobra.Command {
	var verbose bool
	if e.Flags().Lookup("verbose") == nil {
		e.Flags().BoolVarP(&verbose, "verbose", "v", false, "list the changes")
	}
	e.RunE = func(c *cobra.Command, args []string) error {
		step, err := e.plan(args)
		if err != nil {
			return err
		}
		dryRun, _ := c.Flags().GetBool("dry-run") // most have no such flag
		if a.guest != nil {
			return a.applyLinked(c.Context(), e, step, dryRun, verbose)
		}
		v, result, err := a.apply(c.Context(), batch.Request{Steps: []batch.Step{step}, DryRun: dryRun})
		if err == nil {
			err = a.showResult(result, e)
		}
		if err != nil || !verbose || result.Tip.Record.IsZero() {
			return err
		}
		changes, err := v.Changes(c.Context(), result.Base, result.Tip)
		for _, change := range changes {
			err = cmp.Or(err, a.showChange(change))
		}
		return err
	}
	return a.writes(e.Command)
}

// apply makes a change with the flags of [app.writes]. The view is nil if the home
// was empty, and the change gave no reason to create it.
func (a *app) apply(ctx context.Context, r batch.Request) (*home.View, batch.Result, error) {
	r.WriteOptions = a.writeOptions()
	r.Local = a.local()
	r.Report = a.reporter()
	if !home.Exists(a.server.Dir()) && a.whichView() == "" {
		if result, final, err := batch.TryFirst(ctx, a.server.Dir(), r); final {
			return nil, result, err
		}
	}
	v, err := a.writable(ctx)
	if err != nil {
		return nil, batch.Result{}, err
	}
	bar := a.err.Progress("storing")
	defer bar.Done()
	r.Progress = bar
	result, err := batch.Apply(ctx, v, r)
	return v, result, a.wrote(result.Written, err)
}

func (a *app) showResult(result batch.Result, editors ...editor) error {
	for _, p := range result.Conflicts {
		a.warnf("%s had an open conflict, and all its sides are removed", p)
	}
	for _, e := range editors {
		if e.show == nil {
			continue
		}
		if err := e.show(result); err != nil {
			return err
		}
	}
	return a.reportSkips(result.Skips, "stored")
}

// reportSkips lists what was left out, and fails if any of it should not have been.
func (a *app) reportSkips(skips []transfer.Skip, done string) error {
	failed, hint := 0, ""
	for _, skip := range skips {
		a.warnf("skipped %s: %v", skip.Path, skip.Err)
		if skip.Failed() {
			failed++
		}
		if h := fault.HintOf(skip.Err); h != "" {
			hint = h
		}
	}
	if failed == 0 {
		return nil
	}
	return fault.Failure.Errorf("%s could not be %s", units.Count(failed, "path"), done).WithHint("%s", hint)
}

// freeShortHelp lets a command use -h as coreutils does.
func freeShortHelp(c *cobra.Command) { c.Flags().Bool("help", false, "help for "+c.Name()) }

// accept takes a flag of coreutils that asks for what happens anyway.
func accept(c *cobra.Command, name, short string) {
	c.Flags().BoolP(name, short, false, "")
	c.Flags().Lookup(name).Hidden = true
}
