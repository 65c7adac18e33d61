package guest

import (
	"context"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/batch"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/tree"
)

// Request asks for one atomic change.
type Request struct {
	share.Change
	// Step is a put, mkdir, mv or rm.
	Step batch.Step
	// Local and Files are for a put.
	Local  home.Local
	Files  *transfer.Session
	Report home.Reporter
}

// Result is the outcome of a change. A put holds more about its own sources.
type Result struct {
	// Record is empty if nothing changed.
	Record   string
	Warnings []string
	// Changes are those of any step but a put.
	Changes []history.Change
}

// plan is the steps of a change that sends no bytes, and what each of them means.
type plan struct {
	*Tree
	steps   []share.Step
	changes [][]history.Change
}

func (p *plan) add(step share.Step, changes ...history.Change) {
	p.steps = append(p.steps, step)
	p.changes = append(p.changes, changes)
}

// Apply makes the change.
func (t *Tree) Apply(ctx context.Context, r Request) (result Result, err error) {
	if !t.info.Writable {
		return result, fault.Denied.Errorf("this link is for reading only").WithHint("its issuer can make one with `ivy link new --write`")
	}
	if put, ok := r.Step.(*batch.Put); ok {
		return t.put(ctx, r, put)
	}
	if t.sole != "" {
		return result, fault.Denied.Errorf("this link is for the one file %s, which it can only write", t.sole)
	}
	p := &plan{Tree: t}
	switch step := r.Step.(type) {
	case batch.Mkdir:
		err = p.mkdir(step)
	case batch.Move:
		err = p.move(step)
	case batch.Remove:
		err = p.remove(step)
	default:
		err = fault.Usage.Errorf("this change cannot be made through a link")
	}
	if err != nil || len(p.steps) == 0 {
		return result, err
	}
	applied, err := t.files.Apply(ctx, r.Change, share.Steps(p.steps...))
	if err != nil {
		return result, err
	}
	result = Result{Record: applied.Record, Warnings: applied.Warnings}
	for i, outcome := range applied.Outcomes[:min(len(applied.Outcomes), len(p.changes))] {
		if outcome.Action != "" {
			result.Changes = append(result.Changes, p.changes[i]...)
		}
	}
	return result, nil
}

// find is [Tree.Lookup], with the zero entry for what is absent.
func (t *Tree) find(p tree.Path) (tree.Entry, error) {
	e, err := t.Lookup(p)
	if fault.IsAbsent(err) {
		return tree.Entry{}, nil
	}
	return e, err
}
