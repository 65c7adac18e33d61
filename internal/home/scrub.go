package home

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"time"

	"example.org/ivy/fsck"
	"example.org/ivy/internal/blocks/scrub"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
)

// SettingScrub names the time in which all stored data is read once.
const SettingScrub = "scrub.every"

type (
	// ScrubStatus is what scrubbing has done and found.
	ScrubStatus = scrub.Status
	// ScrubFault is damage that scrubbing could not heal.
	ScrubFault = scrub.Fault
)

// checkScrubPeriod refuses a period so short that the daemon would never rest.
func checkScrubPeriod(s string) error {
	if d, err := units.ParseDuration(s); err != nil || d == 0 {
		return err
	}
	return atLeast(100 * time.Millisecond)(s)
}

func (h *Home) openScrub() {
	born := time.Now()
	if info, err := os.Stat(filepath.Join(h.dir, "identity")); err == nil {
		born = info.ModTime()
	}
	h.scrub = scrub.Open(scrub.Config{
		Env:     h.env,
		Fetch:   h.fetch,
		File:    filepath.Join(h.dir, "scrub"),
		Born:    born,
		Every:   func() time.Duration { return h.config.Duration(SettingScrub) },
		Examine: h.examine,
		Raise:   h.raiseScrubFault,
	})
}

// StartScrubbing comes after [Home.OnFaults], so that no listener misses a fault.
func (h *Home) StartScrubbing() { h.Go(h.scrub.Run) }

// Scrubbing says when the data was last read, and what could not be healed.
func (h *Home) Scrubbing() ScrubStatus { return h.scrub.Status() }

func (h *Home) raiseScrubFault(ctx context.Context, f scrub.Fault) error {
	return h.RaiseFaults(ctx, h.openedView(f.View), []fsck.Finding{f.Finding})
}

// runCheck runs a check or a repair, and squares it with what scrubbing knows.
func (h *Home) runCheck(ctx context.Context, v *View, opts fsck.Options, fix bool) ([]fsck.Finding, error) {
	run, began := fsck.Check, time.Now()
	if fix {
		run = fsck.Fix
	}
	held := h.scrub.Recall()
	findings, err := run(ctx, opts)
	if err != nil {
		return findings, err
	}
	whole := !slices.ContainsFunc(findings, func(f fsck.Finding) bool { return !f.Fixed && isDamage(f) })
	if (fix || opts.Data) && h.store.Healthy() {
		h.scrub.NoteRead(began, whole)
	}
	if fix {
		var view objects.ID
		if v != nil {
			view = v.Key()
		}
		h.scrub.NoteRepair(view, whole)
	}
	return append(findings, held...), nil
}
