package home

import (
	"context"
	"slices"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/blocks/scrub"
	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
)

// maxFaultPaths bounds the paths that are kept of one fault. A check lists them all.
const maxFaultPaths = 100

// isDamage tells what a failing disk can cause from what members have done.
func isDamage(f fsck.Finding) bool {
	switch f.Kind {
	case fsck.SegmentMissing, fsck.SegmentTruncated, fsck.SegmentDamaged, fsck.RefDamaged, fsck.IndexDamaged:
		return true
	}
	return isLoss(f) || isDerived(f)
}

func isLoss(f fsck.Finding) bool { return f.Kind == fsck.BlockDamaged || f.Kind == fsck.BlockMissing }

func isDerived(f fsck.Finding) bool { return f.Kind == fsck.SnapshotWrong || f.Kind == fsck.IndexWrong }

// examination is one look at what damage means for the views.
type examination struct {
	home *Home
	scrub.Case
	scrub.Verdict
}

// examine finds the files that lost blocks belong to, and folds again what no peer can give.
func (h *Home) examine(ctx context.Context, c scrub.Case) (scrub.Verdict, error) {
	e := examination{home: h, Case: c}
	_ = h.purges.Withhold(ctx) // the check tells what keeps this from working
	named := h.Views()
	if len(named) == 0 && c.Unindexed { // the damage may have cost the home its views
		if _, err := fsck.Fix(ctx, e.options(nil)); err != nil {
			return e.Verdict, err
		}
		named = h.Views()
	}
	for _, n := range named {
		if !h.tends(n.Lineage) {
			continue
		}
		v, err := h.OpenView(n.Lineage)
		if err == nil {
			err = e.view(ctx, v)
		}
		if err != nil {
			return e.Verdict, err
		}
	}
	if !h.store.Healthy() {
		return e.Verdict, kv.ErrDamaged
	}
	return e.Verdict, nil
}

// options are those of a check that writes no record, and fetches nothing that was given up.
func (e *examination) options(v *View) fsck.Options {
	opts := e.home.CheckOptions(v, 0)
	opts.Extra = nil
	opts.NoFixRecord = true
	fetch := opts.Fetch
	opts.Fetch = func(ctx context.Context, ids []objects.ID) error {
		ids = slices.DeleteFunc(slices.Clone(ids), e.home.keeper.GivenUp)
		e.Sought = append(e.Sought, ids...)
		return fetch(ctx, ids)
	}
	return opts
}

func (e *examination) view(ctx context.Context, v *View) error {
	opts := e.options(v)
	// This dials first, so that a member who is merely not connected yet causes no fault.
	if len(e.Lost) > 0 {
		if err := opts.Fetch(ctx, e.Lost); err != nil {
			e.home.log.Info("a scrub could not fetch", "error", err)
		}
	}
	findings, err := fsck.Check(ctx, opts)
	if err == nil && e.needsRepair(findings) {
		findings, err = fsck.Fix(ctx, opts)
	}
	for _, f := range findings {
		if !f.Fixed && !f.Elsewhere() && (isLoss(f) || isDerived(f)) {
			f.Paths = f.Paths[:min(len(f.Paths), maxFaultPaths)]
			e.Faults = append(e.Faults, scrub.Fault{View: v.Key(), Finding: f})
		}
	}
	return err
}

// needsRepair reports whether it takes more than a good copy of the blocks that are known
// to be lost. A repair reads the whole store and drops the damaged blocks, so it waits
// for those unless the view cannot be read.
func (e *examination) needsRepair(findings []fsck.Finding) bool {
	found := func(kind fsck.Kind) bool {
		return slices.ContainsFunc(findings, func(f fsck.Finding) bool { return f.Kind == kind && !f.Elsewhere() })
	}
	if slices.ContainsFunc(findings, isDerived) {
		return true
	}
	return !found(fsck.BlockDamaged) && (e.Unindexed || found(fsck.BlockMissing))
}
