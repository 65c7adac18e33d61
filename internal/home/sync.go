package home

import (
	"cmp"
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
)

// Mirrors are copies of views outside the home, such as folders, that a sync keeps in step.
type Mirrors interface {
	// Sync returns once each is in step with what the home holds, or has stopped. With
	// rescan it does not rely on notifications.
	Sync(ctx context.Context, rescan bool) error
	// Publish waits until connected members have what the mirrors have stored. The
	// warnings name those who turn out not to.
	Publish(ctx context.Context) (warnings []string)
}

// SyncRequest adjusts [Home.Sync].
type SyncRequest struct {
	// Timeout bounds a peer's silence. Zero is the home's setting.
	Timeout time.Duration
	// Mirrors may be nil.
	Mirrors Mirrors
	Report  Reporter
}

// Sync exchanges with every reachable peer and storage node, and returns once both
// directions are complete and all that is pinned is here. It fails if there are peers
// and none answers.
func (h *Home) Sync(ctx context.Context, r SyncRequest) (ivysync.Report, error) {
	if r.Mirrors != nil {
		if err := r.Mirrors.Sync(ctx, true); err != nil {
			return ivysync.Report{}, err
		}
	}
	progress, stop := r.Report.meter("syncing")
	opts := ivysync.SyncOptions{Timeout: h.Timeout(r.Timeout), Progress: progress}
	report, peersErr := h.net.Sync(ctx, opts)
	// Without those keys the others could not read what they have just been sent.
	if peersErr == nil && h.offerAllStrayKeys(ctx) {
		report, peersErr = h.net.Sync(ctx, opts)
	}
	stop()
	if err := h.syncStorage(ctx, r, peersErr); err != nil {
		return report, err
	}
	if strangers := h.membersWithoutMachine(); len(report.Reached) == 0 && len(strangers) > 0 && !h.storage.InUse() {
		r.Report.Warnf("nothing was exchanged: this home knows no machine of %s; `ivy peer add` names one", Names(strangers))
	}
	for _, failed := range report.Failed {
		r.Report.Warnf("no exchange with %s: %v", cmp.Or(h.nameOf(failed.Peer.Member), failed.Peer.ID), failed.Err)
	}
	progress, stop = r.Report.meter("pinning")
	err := h.AwaitPins(ctx, r.Timeout, progress)
	stop()
	if err != nil || r.Mirrors == nil {
		return report, err
	}
	if err := r.Mirrors.Sync(ctx, false); err != nil {
		return report, err
	}
	return report, r.Report.warnOf(r.Mirrors.Publish(ctx), nil)
}

// syncStorage follows an exchange with peers that ended in peersErr. One storage node
// that answers makes up for all members being away.
func (h *Home) syncStorage(ctx context.Context, r SyncRequest, peersErr error) error {
	if peersErr != nil && fault.KindOf(peersErr) != fault.Unreachable {
		return peersErr
	}
	if !h.storage.InUse() || h.net.Offline() {
		if peersErr == nil && h.storage.Stats().Nodes > 0 {
			return fault.Unreachable.Errorf("this home is offline").WithHint("run `ivy online`")
		}
		return peersErr
	}
	moving, cancel := h.placement.WhileMoving(ctx, 2*h.Timeout(r.Timeout))
	defer cancel()
	answered, err := h.placement.Sync(moving)
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case !answered && (peersErr != nil || len(h.net.Peers()) > 0 || h.storage.Stats().Nodes == 0):
		return peersErr
	case !answered:
		return fault.Unreachable.Errorf("no storage node could be reached").WithHint("`ivy peer ls` shows when each was last seen")
	case moving.Err() != nil:
		r.Report.Warnf("the storage nodes are slow to answer; the exchange goes on in the background")
	case err != nil && fault.KindOf(err) == fault.Failure:
		return err
	case err != nil:
		r.Report.Warnf("the exchange with the storage nodes is incomplete: %v", err)
	}
	return nil
}

// membersWithoutMachine returns the other members of the home's views, if it has no peer.
func (h *Home) membersWithoutMachine() (members []refs.Member) {
	if len(h.net.Peers()) > 0 {
		return nil
	}
	for _, l := range h.tended() {
		view := l.View()
		for _, m := range view.Members {
			listed := slices.ContainsFunc(members, func(other refs.Member) bool { return other.Key == m.Key })
			if m.Key != h.Key() && view.Reads(m.Key) && !listed {
				members = append(members, m)
			}
		}
	}
	return members
}
