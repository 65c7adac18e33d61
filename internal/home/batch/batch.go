// Package batch makes one atomic change out of steps such as put, mv and rm, each with
// the meaning that it has in coreutils. Every step sees what those before it did, and
// either all of them take effect or none does.
package batch

import (
	"context"
	"fmt"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Step is one part of a change. Its value keeps what it has read and done, so it is
// for one request.
type Step interface {
	// prepare does the slow work, before the view is locked.
	prepare(*run) error
	// apply may be called again, on a new transaction, and must then start afresh.
	apply(*run, *tree.Txn) error
}

// Request asks for one change.
type Request struct {
	// WriteOptions gets its Paths and Claims from the steps.
	home.WriteOptions
	Steps []Step
	// DryRun reports what the steps would do, and stores nothing.
	DryRun bool
	// FromStdin says that the steps themselves were read from the caller's input.
	FromStdin bool

	// Local is needed by [Put] and FromStdin. Progress may be nil.
	Local    home.Local
	Progress transfer.Progress
	Report   home.Reporter
}

// Result is the outcome of a change. Each [Put] holds more about its own sources.
type Result struct {
	home.Written
	// Base has the records that the view held before the change.
	Base refs.Vector
	// Conflicts are the open conflicts that were removed, with all their sides.
	Conflicts []tree.Path
	// Skips are the local files that were left out.
	Skips []transfer.Skip
}

// run is what the steps of one request share.
type run struct {
	Request
	ctx    context.Context
	base   *tree.State // a recent state
	files  *transfer.Session
	change *home.Change // nil in [TryFirst]

	streamed  bool // the change holds what was read from the caller
	conflicts []tree.Path
	named     [][]tree.Path // what each step has added to Paths
	disputed  home.Disputed
}

// Apply makes the change in v.
func Apply(ctx context.Context, v *home.View, req Request) (Result, error) {
	if err := v.CheckWritable(); err != nil {
		return Result{}, err
	}
	change := v.NewChange(req.WriteOptions)
	defer change.Close()
	change.Collect(ctx)
	base, err := v.Tree.State(ctx)
	if err != nil {
		return Result{}, err
	}
	r := &run{Request: req, ctx: ctx, base: base, files: v.Transfer(ctx, req.Timeout, req.Progress)}
	r.change = change
	return r.perform(func() (home.Written, error) {
		if r.DryRun {
			return home.Written{}, change.Try(ctx, r.apply)
		}
		change.WriteOptions = r.WriteOptions // the steps have added their paths
		return change.Commit(ctx, r.apply)
	})
}

// perform prepares the steps, and then calls commit to apply them.
func (r *run) perform(commit func() (home.Written, error)) (Result, error) {
	r.streamed = r.FromStdin
	for _, s := range r.Steps {
		earlier := len(r.Paths)
		if err := s.prepare(r); err != nil {
			return Result{}, err
		}
		r.named = append(r.named, r.Paths[earlier:])
	}
	if r.streamed && !r.Local.Alive() {
		return Result{}, home.ErrInterrupted
	}
	written, err := commit()
	if err != nil {
		return Result{Written: written}, err
	}
	if r.DryRun {
		r.conflicts = nil
	} else if put, ok := r.solePut(); ok {
		put.committed(written.Tip)
	}
	r.disputed.Forget(r.conflicts...)
	written.Warnings = append(r.disputed.Warnings(), written.Warnings...)
	return Result{Written: written, Base: r.base.Tips(), Conflicts: r.conflicts, Skips: r.files.Skips()}, nil
}

func (r *run) solePut() (*Put, bool) {
	if len(r.Steps) != 1 {
		return nil, false
	}
	put, ok := r.Steps[0].(*Put)
	return put, ok
}

func (r *run) apply(tx *tree.Txn) error {
	r.conflicts = nil
	r.disputed = home.Disputed{}
	for i, s := range r.Steps {
		if err := r.guard(s, tx.State, r.named[i]); err != nil {
			return err
		}
		if err := s.apply(r, tx); err != nil {
			return err
		}
	}
	return nil
}

// Line is a step whose errors name the line of a script that it came from.
type Line struct {
	Number int
	Step   Step
}

func (l Line) prepare(r *run) error             { return l.Wrap(l.Step.prepare(r)) }
func (l Line) apply(r *run, tx *tree.Txn) error { return l.Wrap(l.Step.apply(r, tx)) }

// Wrap adds the line's number to err, unless that is nil.
func (l Line) Wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("line %d: %w", l.Number, err)
}
