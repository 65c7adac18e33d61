package home

import (
	"context"
	"errors"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/fetch"
	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// WriteOptions adjust a change.
type WriteOptions struct {
	Message string
	// Async skips waiting for other members.
	Async bool
	// Visible is for one of a run of small changes. It waits until other members show
	// the change, and not for their disks.
	Visible bool
	// Delegate lets a change that a delegation covers go without a wait, and asks for one
	// where changes keep coming. It needs By.
	Delegate bool
	// Recalled says that the caller has recalled the delegations under which it reads.
	Recalled bool
	// Timeout bounds the wait for them. Zero is the home's setting.
	Timeout time.Duration
	// Copies is how many machines, this one included, must hold the change and Paths.
	Copies int
	// Paths are those that the change is about, whether or not it turns out to alter them.
	Paths []tree.Path
	// Claims are the paths whose absence or version the change depends on.
	Claims []tree.Path
	// By tells the tree's watchers who made the change.
	By string
	// OwnBase says that the writer knows which version it builds on, so that a stale
	// version which the user was given has no bearing.
	OwnBase bool
	// Strict has a batch, a restore or a revert refuse to touch a path in conflict.
	Strict bool
}

// Written is the outcome of a write.
type Written struct {
	// Tip is zero if nothing changed.
	Tip refs.Tip
	// Warnings are for the user: the write stands.
	Warnings []string
}

// Edit makes the operations of a change. It may be called more than once, each time
// with a new transaction: if it needs a block from a peer, the transaction is dropped so
// that other writers need not wait, and Edit runs again once the block is here.
type Edit func(*tree.Txn) error

// Change is a write from its first stored byte to its last record. No gc frees what is
// stored while it is open. It may make several records, one at a time.
type Change struct {
	// WriteOptions may be altered between its records.
	WriteOptions

	view      *View
	promise   *residency.Promise
	delegated bool
	collected bool
}

// NewChange begins a write that has contents to store first. The caller must close it.
func (v *View) NewChange(opts WriteOptions) *Change {
	return &Change{WriteOptions: opts, view: v, promise: v.Home.keeper.Promise(residency.Storing)}
}

// Close ends the change. What no record names by then is left to gc.
func (c *Change) Close() { c.promise.Release() }

// Vault stores the contents of the change, and reads any others.
func (c *Change) Vault(ctx context.Context) *objects.Vault { return c.view.Vault(ctx, c.Timeout) }

// Prefetch gets what it takes to write n bytes into a file at offset, so that the edit
// need not run again for it. What it cannot get, the edit reports.
func (c *Change) Prefetch(ctx context.Context, e tree.Entry, offset, n int64) {
	content, plain := fold.Plain(e)
	if !plain || content.Size == 0 {
		return
	}
	var seams []fetch.Range
	for _, at := range []int64{offset, offset + n, content.Size} {
		seams = append(seams, fetch.Range{Content: content, Offset: max(min(at, content.Size)-1, 0), Length: 2})
	}
	_ = c.view.Fetcher(c.Timeout).Ranges(ctx, seams)
}

// Write makes one atomic change that stores no contents beforehand: see [Change.Commit].
func (v *View) Write(ctx context.Context, opts WriteOptions, edit Edit) (Written, error) {
	c := v.NewChange(opts)
	defer c.Close()
	return c.Commit(ctx, edit)
}

// Commit makes one atomic change. When it returns, the change is on disk here, and every
// connected member has it or is named in a warning.
func (c *Change) Commit(ctx context.Context, edit Edit) (w Written, err error) {
	v := c.view
	if err := v.CheckWritable(); err != nil {
		return w, err
	}
	// A member who stalls is given up on along the way, so who was there is noted first.
	awaited := v.awaited(c.WriteOptions)
	if !c.Async {
		v.FreshenLeased(ctx)
	}
	c.Collect(ctx)
	c.collected = false // the next record starts afresh
	if v.Lineage.Standing(nil).Unmerged {
		if err := v.Home.merge(v.Lineage); err != nil {
			return w, err
		}
	}
	w, done, err := c.commitUnclaimed(ctx, edit)
	var unclaimed []string
	if !done {
		var release func()
		release, unclaimed, err = v.claim(ctx, c.WriteOptions)
		if err != nil {
			return w, err
		}
		defer release()
		w.Tip, err = c.Record(ctx, edit)
	}
	if err != nil || c.delegated {
		return w, err
	}
	undelivered, err := v.deliver(ctx, c.WriteOptions, awaited)
	w.Warnings = slices.Concat(unclaimed, undelivered, v.exposureWarnings())
	if err != nil || c.Copies <= 1 {
		return w, err
	}
	demand := placement.Demand{Copies: c.Copies, Record: w.Tip, Paths: c.Paths, Timeout: v.Home.Timeout(c.Timeout)}
	return w, v.Home.placement.AwaitCopies(ctx, v.Lineage, demand)
}

// Record is [Change.Commit] that waits neither for the disk nor for other members.
// [View.Deliver] does that.
func (c *Change) Record(ctx context.Context, edit Edit) (refs.Tip, error) {
	return c.record(ctx, &guard{change: c}, edit)
}

func (c *Change) record(ctx context.Context, guard *guard, edit Edit) (refs.Tip, error) {
	if err := c.view.CheckWritable(); err != nil {
		return refs.Tip{}, err
	}
	for {
		tip, err := c.recordOnce(ctx, guard, edit)
		switch {
		case errors.Is(err, errNeedsPeers):
			err = guard.askPeers(ctx)
		case errors.Is(err, errNeedsRecall):
			err = guard.recalls.Recall(ctx)
		case errors.Is(err, errNeedsNames):
			err = guard.announceNames(ctx)
		default:
			return tip, err
		}
		if err != nil {
			return refs.Tip{}, err
		}
	}
}

// recordOnce runs one transaction.
func (c *Change) recordOnce(ctx context.Context, guard *guard, edit Edit) (tip refs.Tip, err error) {
	guard.beginAttempt()
	// The daemon outlives a command that panics, so this must not leave anything held.
	defer func() { guard.endAttempt(!tip.Record.IsZero()) }()
	var written []tree.Entry
	tip, err = c.view.Tree.Update(ctx, c.Message, func(tx *tree.Txn) error {
		if err := c.view.checkKept(); err != nil { // it may have been replaced since the caller's check
			return err
		}
		tx.By = c.By
		tx.Guard = recording(ctx, guard)
		if !c.OwnBase {
			tx.Base = c.view.stale.baseIn(tx, &written)
		}
		err := edit(tx)
		// The edit may have passed over the failed read, so its own error says nothing.
		if guard.needsPeers() {
			return errNeedsPeers
		}
		if err != nil || !tx.Changed() {
			return err
		}
		if err := guard.checkMounts(tx); err != nil {
			return err
		}
		return guard.checkDelegations(tx)
	})
	if !tip.Record.IsZero() {
		c.view.forgetStale(written...)
	}
	return tip, err
}

// errDryRun abandons a transaction.
var errDryRun = errors.New("dry run")

// Try runs an edit as [Change.Record] would, and keeps nothing of it.
func (c *Change) Try(ctx context.Context, edit Edit) error {
	c.Collect(ctx)
	_, err := c.record(ctx, &guard{change: c, dryRun: true}, func(tx *tree.Txn) error {
		if err := edit(tx); err != nil {
			return err
		}
		return errDryRun
	})
	if errors.Is(err, errDryRun) {
		return nil
	}
	return err
}
