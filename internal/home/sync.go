package home

import (
	"cmp"
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/blocks/remote"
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
	// Caller, if set, may have a newer way to reach a remote, such as an ssh agent.
	Caller RemoteCaller
	Report Reporter
}

// Synced is the outcome of [Home.Sync]. Its bytes include those of remotes.
type Synced struct {
	ivysync.Report
	RemotesReached, RemotesFailed int
}

// Sync exchanges with every reachable peer, remote and storage node, and returns once both
// directions are complete and all that is pinned is here. It fails if there are any, and none
// answers.
func (h *Home) Sync(ctx context.Context, r SyncRequest) (Synced, error) {
	if r.Mirrors != nil {
		if err := r.Mirrors.Sync(ctx, true); err != nil {
			return Synced{}, err
		}
	}
	if r.Caller != nil {
		if err := h.remotes.Reconnect(r.Caller); err != nil {
			return Synced{}, err
		}
	}
	report, err := h.exchangeWithAll(ctx, r)
	if h.settlePurges(ctx, r.Report) && err == nil { // the others are to hear of that
		first := report
		report, err = h.exchangeWithAll(ctx, SyncRequest{Timeout: r.Timeout})
		report.Sent += first.Sent
		report.Received += first.Received
	}
	if err := r.Report.warnOf(h.purgeWarnings(), err); err != nil {
		return report, err
	}
	progress, stop := r.Report.meter("pinning")
	err = h.AwaitPins(ctx, r.Timeout, progress)
	stop()
	if err != nil || r.Mirrors == nil {
		return report, err
	}
	if err := r.Mirrors.Sync(ctx, false); err != nil {
		return report, err
	}
	return report, r.Report.warnOf(r.Mirrors.Publish(ctx), nil)
}

func (h *Home) exchangeWithAll(ctx context.Context, r SyncRequest) (Synced, error) {
	remotes := h.syncRemotes(ctx, r.Timeout, func(*remote.Remote) bool { return true })
	exchanged, err := h.syncMachines(ctx, r, len(h.Remotes()) > 0)
	report := Synced{Report: exchanged}
	err = h.settleRemotes(ctx, r, remotes, &report, err)
	return report, err
}

// syncMachines exchanges with peers and storage nodes.
func (h *Home) syncMachines(ctx context.Context, r SyncRequest, hasRemotes bool) (ivysync.Report, error) {
	progress, stop := r.Report.meter("syncing")
	opts := ivysync.SyncOptions{Timeout: h.Timeout(r.Timeout), Progress: progress}
	h.delegations.Collect(ctx)
	report, peersErr := h.net.Sync(ctx, opts)
	// Without those keys the others could not read what they have just been sent.
	if peersErr == nil && h.offerAllStrayKeys(ctx) {
		report, peersErr = h.net.Sync(ctx, opts)
	}
	stop()
	if err := h.syncStorage(ctx, r, peersErr); err != nil {
		return report, err
	}
	if strangers := h.membersWithoutMachine(); len(report.Reached) == 0 && len(strangers) > 0 && !h.storage.InUse() && !hasRemotes {
		r.Report.Warnf("nothing was exchanged: this home knows no machine of %s; `ivy peer add` names one", Names(strangers))
	}
	for _, failed := range report.Failed {
		r.Report.Warnf("no exchange with %s: %v", cmp.Or(h.nameOf(failed.Peer.Member), failed.Peer.ID), failed.Err)
	}
	return report, nil
}

// settleRemotes sends the remotes what the machines have brought, and weighs the failures of
// both. One that answers makes up for all that are away, but not for one that is damaged or full.
func (h *Home) settleRemotes(ctx context.Context, r SyncRequest, first remotesSynced, report *Synced, machinesErr error) error {
	h.mergeLists()
	second := h.syncRemotes(ctx, 0, func(one *remote.Remote) bool { return one.Status().Err == nil && one.Behind() })
	failures := slices.Concat(first.failures, second.failures)
	for _, damaged := range h.remotes.Unreadable() {
		failures = append(failures, damaged.Err)
	}
	report.RemotesReached, report.RemotesFailed = first.reached-len(second.failures), len(failures)
	report.Sent += first.sent + second.sent
	report.Received += first.received + second.received
	if machinesErr != nil {
		failures = append(failures, machinesErr)
	}
	answered := report.RemotesReached > 0 || machinesErr == nil && (len(report.Reached) > 0 || h.storage.Stats().Reachable > 0)
	worst := slices.IndexFunc(failures, func(err error) bool { return !fault.IsUnreachable(err) })
	if worst < 0 && !answered && len(failures) > 0 {
		worst = 0
	}
	for i, err := range failures {
		if i != worst && ctx.Err() == nil {
			r.Report.Warnf("%v", err)
		}
	}
	if worst >= 0 {
		return cmp.Or(ctx.Err(), failures[worst])
	}
	if report.RemotesReached > 0 && len(report.Reached) == 0 && !h.storage.InUse() {
		h.warnIfUncarried(r.Report)
	}
	return r.Report.warnOf(h.remoteWarnings(nil, false), nil)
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
