package home

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"example.org/ivy/tree"
)

// CheckRequest asks for a check of the store and, unless View is nil, of that view.
type CheckRequest struct {
	View *View
	// Fix repairs what it can, unless DryRun is set too.
	Fix, DryRun bool
	// Data reads every block, instead of checking that content is present.
	Data bool
	// Hints takes names, places and modes from the logs that the view leaves out.
	Hints   bool
	Timeout time.Duration
	Report  Reporter
}

// Checked is the outcome of [Home.Check].
type Checked struct {
	Findings []fsck.Finding
	// Reopen says that a repair can go on only once the home has been opened anew,
	// which builds its index again.
	Reopen bool
	// Again says that the repair has brought back a view, which is yet to be checked.
	Again bool
}

// Check finds faults and, if asked, repairs them.
func (h *Home) Check(ctx context.Context, r CheckRequest) (out Checked, err error) {
	v, fix := r.View, r.Fix && !r.DryRun
	if v != nil {
		if fix && v.Historic() {
			return out, v.CheckWritable()
		}
		v.Freshen(ctx)
		h.mergeLists()             // as would happen in a moment anyway
		_ = h.purges.Withhold(ctx) // the check tells what keeps this from working
	}
	opts := h.CheckOptions(v, r.Timeout)
	opts.Data = r.Data || r.DryRun // a repair reads every byte, so its plan does too
	opts.Hints = r.Hints
	var stop func()
	opts.Progress, stop = r.Report.stagedMeter("checking the ")
	out.Findings, err = h.runCheck(ctx, v, opts, fix)
	stop()
	if err := h.RaiseFaults(ctx, v, out.Findings); err != nil {
		r.Report.Warnf("%v", err)
	}
	if err != nil || !fix {
		return out, err
	}
	out.Reopen = slices.ContainsFunc(out.Findings, func(f fsck.Finding) bool { return f.Kind == fsck.IndexDamaged })
	out.Again = v == nil && len(h.Views()) > 0
	fixed := slices.ContainsFunc(out.Findings, func(f fsck.Finding) bool { return f.Fixed })
	if v == nil || out.Reopen || !fixed {
		return out, nil
	}
	return out, r.Report.warnOf(v.Deliver(ctx, WriteOptions{Timeout: r.Timeout}))
}

// CheckOptions connects a check to this home, and to v unless that is nil. Pruned
// content and further checks of a view belong here.
func (h *Home) CheckOptions(v *View, timeout time.Duration) fsck.Options {
	// What no peer can give stays a finding, and is no failure of the repair.
	reached := func(ctx context.Context, err error) error {
		if ctx.Err() == nil && (fault.KindOf(err) == fault.Unreachable || fault.KindOf(err) == fault.Denied || errors.Is(err, context.DeadlineExceeded)) {
			h.log.Info("a repair did not get all that it asked for", "error", err, "hint", fault.HintOf(err))
			return nil
		}
		return err
	}
	var dialed sync.Once
	reach := func(ctx context.Context) bool {
		if h.net.Offline() || !h.net.Active() && !h.env.HasRemotes() {
			return false
		}
		dialed.Do(func() { // a damaged home may not get far with it, but learns of heads
			defer func() { _, _ = h.placement.Sync(ctx) }()
			for _, r := range h.remotes.All() {
				if err := r.Pull(ctx); err != nil {
					h.log.Info("a repair could not pull", "error", err)
				}
			}
			if _, err := h.net.Sync(ctx, ivysync.SyncOptions{Timeout: h.Timeout(timeout)}); err != nil {
				h.log.Info("a repair could not sync", "error", err)
			}
		})
		return true
	}
	opts := fsck.Options{Registry: h.registry, Identity: h.identity, Fetch: func(ctx context.Context, ids []objects.ID) error {
		if !reach(ctx) {
			return nil
		}
		return reached(ctx, h.fetch.Blocks(ctx, nil, timeout, ids...))
	}}
	if v == nil {
		return opts
	}
	opts.Tree, opts.Lazy = v.Tree, h.net.Lazy(v.Lineage)
	opts.Pruned = v.newPast(h.workers.Context()).excuses
	opts.Extra = append(opts.Extra, v.checkPolicies(timeout))
	opts.Recover = func(ctx context.Context, tip refs.Tip) error {
		if !reach(ctx) {
			return nil
		}
		return reached(ctx, h.net.Recover(ctx, v.Lineage, tip))
	}
	return opts
}

// Unmet is the kind of finding for files that lack what their policy asks for.
const Unmet fsck.Kind = "policy-unmet"

func (v *View) checkPolicies(timeout time.Duration) func(context.Context, *tree.State) ([]fsck.Finding, error) {
	return func(ctx context.Context, s *tree.State) (findings []fsck.Finding, err error) {
		files, err := v.Home.placement.Unmet(ctx, v.Lineage, placement.Query{State: s, Timeout: v.Home.Timeout(timeout)})
		for _, f := range files {
			detail := "only " + f.Shortfall() + " can be reached"
			i := slices.IndexFunc(findings, func(found fsck.Finding) bool { return found.Detail == detail })
			if i < 0 {
				i = len(findings)
				findings = append(findings, fsck.Finding{
					Kind: Unmet, Detail: detail, Cure: "bring more members or storage nodes online and run `ivy sync`, or ask for less with `ivy policy set`",
				})
			}
			findings[i].Paths = append(findings[i].Paths, f.Path)
		}
		for _, f := range findings {
			slices.Sort(f.Paths)
		}
		return findings, err
	}
}
