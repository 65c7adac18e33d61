package home

import (
	"context"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// WriteOptions adjust [View.Write].
type WriteOptions struct {
	Message string
	// Async skips waiting for other members.
	Async bool
	// Visible is for one of a run of small changes. It waits until other members show
	// the change, and not for their disks.
	Visible bool
	// Timeout bounds the wait for them. Zero is the home's setting.
	Timeout time.Duration
	// Copies is how many machines, this one included, must hold the change.
	Copies int
	// Claims are the paths whose absence or version the change depends on.
	Claims []tree.Path
	// By tells the tree's watchers who made the change.
	By string
}

// Written is the outcome of a write.
type Written struct {
	// Tip is zero if nothing changed.
	Tip refs.Tip
	// Warnings are for the user: the write stands.
	Warnings []string
}

// CheckWritable explains why v cannot be changed, if that is so.
func (v *View) CheckWritable() error {
	if v.Historic() {
		return fault.Denied.Errorf("the past is read-only").WithHint("`ivy restore` brings an old version into the present")
	}
	return v.Lineage.View().CheckWriter(refs.NewLog(v.Home.Key(), refs.MainLog, v.Key()))
}

// Write makes one atomic change. When it returns, the change is on disk here,
// and every connected member has it.
func (v *View) Write(ctx context.Context, opts WriteOptions, change func(*tree.Txn) error) (w Written, err error) {
	if err := v.CheckWritable(); err != nil {
		return w, err
	}
	if !opts.Async {
		v.Freshen(ctx)
	}
	release, warnings, err := v.claim(ctx, opts)
	if err != nil {
		return w, err
	}
	defer release()
	w.Tip, err = v.Tree.Update(ctx, opts.Message, func(tx *tree.Txn) error {
		tx.By = opts.By
		return change(tx)
	})
	if err != nil {
		return w, err
	}
	w.Warnings = warnings
	if err := v.Deliver(ctx, opts); err != nil || opts.Copies <= 1 {
		return w, err
	}
	return w, v.Home.Placement.Secure(ctx, v.Lineage, w.Tip, opts.Copies, v.Home.Timeout(opts.Timeout))
}

// Deliver puts all changes so far on disk, and waits until connected members have them.
func (v *View) Deliver(ctx context.Context, opts WriteOptions) error {
	if err := v.Home.Store.Sync(); err != nil || opts.Async {
		return err
	}
	if opts.Timeout > 0 { // else only a member who makes no progress is given up on
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, opts.Timeout)
		defer cancel()
	}
	if opts.Visible {
		v.Home.Net.Show(ctx, v.Lineage)
	} else {
		v.Home.Net.Publish(ctx, v.Lineage)
	}
	return nil
}
