package home

import (
	"context"
	"fmt"
	"time"

	"example.org/ivy/internal/blocks/purge"
	"example.org/ivy/internal/blocks/remote"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/internal/view/tombstone"
	"example.org/ivy/internal/worker"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// A block that is in use is usually free a moment later, so a purge tries a few times.
const (
	eraseTries = 4
	erasePause = 700 * time.Millisecond
)

// Purged is the outcome of [View.Purge].
type Purged struct {
	// ID is zero if no version was left to purge.
	ID tombstone.ID
	// Bytes is what was freed in this home.
	Bytes int64
	// Shared counts the versions that keep some blocks, because other versions need those.
	Shared int
}

// Purge signs the tombstone of a plan, and erases this home's copies, also those on remotes and
// storage nodes. It first finishes any earlier purge.
func (v *View) Purge(ctx context.Context, plan *PurgePlan, timeout time.Duration, report Reporter) (out Purged, err error) {
	if len(plan.Versions) > 0 {
		out.ID, err = v.sign(ctx, plan, timeout, report)
	}
	if err != nil {
		return out, err
	}
	erased, err := v.Home.erase(ctx)
	out.Bytes = erased.Bytes
	shared := map[record.Version]bool{}
	for _, stamp := range erased.Shared {
		shared[stamp.Version()] = true
	}
	for _, version := range plan.Versions {
		if shared[version.Version()] {
			out.Shared++
		}
	}
	if err != nil {
		return out, fault.KindOf(err).Errorf("the versions are purged, but not all of this home's copies are erased yet: %w", err).
			WithHint("the daemon keeps trying; `ivy purge --status` lists what remains")
	}
	return out, nil
}

func (v *View) sign(ctx context.Context, plan *PurgePlan, timeout time.Duration, report Reporter) (tombstone.ID, error) {
	h := v.Home
	var versions []record.Version
	var contents []objects.Content
	for _, version := range plan.Versions {
		versions = append(versions, version.Version())
		contents = append(contents, version.Content)
	}
	// Once they have the tombstone, members no longer say which blocks these are.
	if h.storage.InUse() {
		if err := v.Fetcher(timeout).Lists(ctx, contents); err != nil {
			return tombstone.ID{}, err
		}
	}
	stone := tombstone.New(plan.Paths, versions)
	if err := h.purges.Intend(stone); err != nil {
		return stone.ID, err
	}
	warnings := v.purgeFormatWarnings(ctx)
	opts := WriteOptions{Message: "purge", Timeout: timeout, OwnBase: true}
	written, err := v.Write(ctx, opts, func(tx *tree.Txn) error {
		if err := plan.checkStillOld(tx); err != nil {
			return err
		}
		return stone.Sign(tx)
	})
	warnings = append(warnings, written.Warnings...)
	if err := report.warnOf(warnings, err); err != nil {
		return stone.ID, err
	}
	for _, other := range plan.Others {
		if !other.Reached || !h.tends(other.Lineage) || !h.writable(other.Lineage) {
			continue
		}
		written, err := other.Write(ctx, opts, func(tx *tree.Txn) error { return plan.carryOver(tx, stone, h.Key()) })
		if err := report.warnOf(written.Warnings, err); err != nil {
			return stone.ID, fmt.Errorf("in the view %q: %w", other.Name(), err)
		}
	}
	return stone.ID, nil
}

// checkStillOld is for the time that the user took to answer, in which a revert may have come.
func (p *PurgePlan) checkStillOld(tx *tree.Txn) error {
	for _, version := range p.Versions {
		n, err := tx.Folded().Node(version.Ino)
		if err != nil {
			return err
		}
		if isCurrent(n, version.Stamp) {
			return fault.Precondition.Errorf("%s has come back meanwhile, so nothing was purged", version.Path).WithHint("`ivy log` shows who brought it back")
		}
	}
	return nil
}

// carryOver removes the files of a related view that would no longer open. If self manages that
// view, it signs there too, for the members who have only that one.
func (p *PurgePlan) carryOver(tx *tree.Txn, stone tombstone.Tombstone, self refs.Key) error {
	_, current, err := p.findIn(tx.State)
	if err != nil {
		return err
	}
	for _, e := range current {
		if err := tx.Remove(e); err != nil {
			return err
		}
	}
	if !tx.View().Manages(self) {
		return nil
	}
	return stone.Sign(tx)
}

func (v *View) purgeFormatWarnings(ctx context.Context) (warnings []string) {
	s, err := v.Tree.State(ctx)
	if err != nil { // the write reports it
		return nil
	}
	earlier, _ := tombstone.Signings(s)
	if len(earlier) == 0 && hasOthers(s.View()) {
		warnings = append(warnings, "a view with a purge has a newer format, which earlier releases of Ivy refuse")
	}
	return append(warnings, v.upgradeWarnings()...)
}

func (h *Home) erase(ctx context.Context) (total purge.Outcome, err error) {
	for try := 1; ; try++ {
		out, err := h.purges.Settle(ctx)
		total.Bytes += out.Bytes
		if out.Worked {
			total.Shared = out.Shared
		}
		switch {
		case err != nil:
			return total, err
		case h.purges.Finished():
			h.syncRemotes(ctx, 0, (*remote.Remote).Behind) // with this home's answer, which the background would send soon
			return total, transfer.ForgetMissing(ctx, h.store.Index())
		case out.Damaged > 0:
			return total, fault.Failure.Errorf("some lie in a damaged segment, which `ivy check --fix` repairs")
		case try == eraseTries:
			return total, fault.Failure.Errorf("some blocks are in use, or a machine that is away has to tell which of them other files need")
		case !worker.Sleep(ctx, erasePause):
			return total, ctx.Err()
		}
	}
}
