package cli

import (
	"cmp"
	"context"
	"errors"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

// editor is a command that changes files, by itself or as a line of a batch.
type editor struct {
	*cobra.Command
	// plan checks the arguments, and changes nothing.
	plan func(args []string) (step, error)
}

// step is one command's part of a change. Only apply is required.
type step struct {
	// prepare does the slow work, before the view is locked.
	prepare func(*change) error
	// apply must not print: a full pipe would hold up every other writer.
	apply func(*change, *tree.Txn) error
	// show prints the outcome.
	show func(*change) error
	// stores is set if prepare reads local files.
	stores bool
}

// change is what the steps of one atomic change share.
type change struct {
	ctx   context.Context
	base  *tree.State // a recent state
	files *transfer.Session
	batch bool

	claims    []tree.Path
	streamed  bool        // it holds what was read from the client
	conflicts []tree.Path // open conflicts that it removes
	dryRun    bool
	tip       refs.Tip // zero until it is committed, and if nothing changed
}

// errDryRun abandons a transaction.
var errDryRun = errors.New("dry run")

// standalone makes an editor a command of its own.
func (a *app) standalone(e editor) *cobra.Command {
	var verbose bool
	if e.Flags().Lookup("verbose") == nil {
		e.Flags().BoolVarP(&verbose, "verbose", "v", false, "list the changes")
	}
	e.RunE = func(c *cobra.Command, args []string) error {
		s, err := e.plan(args)
		if err != nil {
			return err
		}
		dryRun, _ := c.Flags().GetBool("dry-run") // most have no such flag
		done := &change{ctx: c.Context(), dryRun: dryRun}
		if err := a.commit(done, s); err != nil || !verbose || done.tip.Record.IsZero() {
			return err
		}
		return a.listChange(done)
	}
	return a.writes(e.Command)
}

// listChange prints what a committed change did, as the log has it.
func (a *app) listChange(c *change) error {
	_, s, err := a.read(c.ctx)
	if err != nil {
		return err
	}
	for r, err := range history.Log(c.ctx, s, history.Filter{Since: c.base.Tips()}) {
		if err != nil {
			return err
		}
		if r.Record != c.tip.Record {
			continue
		}
		for _, done := range r.Changes {
			err = cmp.Or(err, a.showChange(done))
		}
		return err
	}
	return nil
}

// session starts the transfers of a command. The caller must end its Progress.
func (a *app) session(ctx context.Context, v *home.View, label string) *transfer.Session {
	return &transfer.Session{
		Vault: a.vault(ctx, v), Lineage: v.Key(), Self: v.Home.Key(), Home: a.server.Dir(), Progress: a.err.Progress(label),
	}
}

// commit applies all the steps or none.
func (a *app) commit(c *change, steps ...step) error {
	if !home.Exists(a.server.Dir()) && a.whichView() == "" {
		if done, err := a.rehearse(*c, steps); done {
			return err
		}
	}
	v, err := a.writable(c.ctx)
	if err != nil {
		return err
	}
	c.files = a.session(c.ctx, v, "storing")
	return a.perform(c, steps, v.Tree, func(apply func(*tree.Txn) error) (refs.Tip, error) {
		return a.write(c.ctx, v, c.claims, apply)
	})
}

// perform runs the steps on t, in the transaction that write provides.
func (a *app) perform(c *change, steps []step, t *tree.Tree, write func(func(*tree.Txn) error) (refs.Tip, error)) (err error) {
	defer endProgress(c.files)
	c.base, err = t.State(c.ctx)
	if err != nil {
		return err
	}
	for _, s := range steps {
		if s.prepare != nil {
			if err := s.prepare(c); err != nil {
				return err
			}
		}
	}
	if c.streamed && !a.call.Alive() {
		return fault.Failure.Errorf("interrupted before the end of the input")
	}
	apply := func(tx *tree.Txn) error { return c.applyAll(tx, steps) }
	if !c.dryRun {
		c.tip, err = write(apply)
	} else {
		_, err = t.Update(c.ctx, "", apply)
		if errors.Is(err, errDryRun) {
			c.conflicts, err = nil, nil
		}
	}
	endProgress(c.files)
	if err != nil {
		return err
	}
	for _, p := range c.conflicts {
		a.warnf("%s had an open conflict, and all its sides are removed", p)
	}
	for _, s := range steps {
		if s.show != nil {
			if err := s.show(c); err != nil {
				return err
			}
		}
	}
	return a.reportSkips(c.files, "stored")
}

func (c *change) applyAll(tx *tree.Txn, steps []step) error {
	for _, s := range steps {
		if err := s.apply(c, tx); err != nil {
			return err
		}
	}
	if c.dryRun {
		return errDryRun
	}
	return nil
}

// reportSkips lists what was left out, and fails if any of it should not have been.
func (a *app) reportSkips(s *transfer.Session, done string) error {
	failed, hint := 0, ""
	for _, skip := range s.Skips() {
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
	return fault.Failure.Errorf("%s could not be %s", count(failed, "path"), done).WithHint("%s", hint)
}

// freeShortHelp lets a command use -h as coreutils does.
func freeShortHelp(c *cobra.Command) { c.Flags().Bool("help", false, "help for "+c.Name()) }

// accept takes a flag of coreutils that asks for what happens anyway.
func accept(c *cobra.Command, name, short string) {
	c.Flags().BoolP(name, short, false, "")
	c.Flags().Lookup(name).Hidden = true
}

// endProgress erases the bar of a session, if it has one.
func endProgress(s *transfer.Session) {
	bar, _ := s.Progress.(*term.Progress)
	bar.Done()
}
