package home

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/blocks/placement"
	"example.org/ivy/internal/disk"
	"example.org/ivy/internal/units"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"example.org/ivy/tree"
)

// Status is the state of a home, whatever its views.
type Status struct {
	Offline bool
	// Stored is the size of the store. Free is 0 if it is not known.
	Stored, Free int64
	Storage      StorageStatus
	Scrub        ScrubStatus
}

// ViewStatus adds what is known of one view.
type ViewStatus struct {
	Status
	Conflicts int
	// Unsent counts the records that would be lost with this machine.
	Unsent  int
	Members []ivysync.MemberStatus
	// Lending is nil unless the home lends idle space.
	Lending *Lending
	Kept    Kept
	// Unmet are the files that lack what their policy asks for.
	Unmet    []FileCopies
	Warnings []string
}

// Lending is how a disk whose idle space is lent is used, in bytes.
type Lending struct{ Total, Free, Lent, Displaced, Reserved int64 }

// Status uses no network. Its free space is that of the disk that holds others' blocks.
func (h *Home) Status() Status {
	st := Status{Offline: h.net.Offline(), Stored: h.store.Size(), Storage: h.storageStatus(), Scrub: h.Scrubbing()}
	st.Free, _, _ = disk.Space(cmp.Or(st.Storage.Offer.Dir, h.dir))
	return st
}

// Status describes v, whose state is s. It asks other machines what they hold, for at
// most timeout.
func (v *View) Status(ctx context.Context, s *tree.State, timeout time.Duration) (st ViewStatus, err error) {
	h := v.Home
	st = ViewStatus{Members: h.Exchange(v.Lineage).Members, Lending: h.lending(), Warnings: v.Warnings(s)}
	st.Conflicts, err = conflict.Count(s)
	if err != nil {
		return st, err
	}
	st.Unmet, err = h.placement.Unmet(ctx, v.Lineage, placement.Query{State: s, Sample: true, Timeout: h.Timeout(timeout)})
	if err != nil {
		return st, err
	}
	st.Status = h.Status()
	st.Free, _, _ = disk.Space(h.dir)
	st.Unsent, err = v.Unsent(ctx, timeout)
	if err != nil {
		return st, err
	}
	st.Kept, err = v.Kept(s)
	st.Warnings = append(st.Warnings, v.machineWarnings(st)...)
	return st, err
}

// machineWarnings says what is amiss with other machines, and with the cache.
func (v *View) machineWarnings(st ViewStatus) (warnings []string) {
	for _, m := range st.Members {
		if m.Stale {
			warnings = append(warnings, v.Lineage.View().Member(m.Key).Name+" serves stale heads: other members' records name newer ones")
		}
	}
	if failure := v.Home.placement.Failure(v.Lineage); failure != nil {
		warnings = append(warnings, "changes have not reached the storage nodes: "+failure.Error())
	}
	warnings = append(warnings, v.Home.remoteWarnings(v.Lineage, true)...)
	for _, node := range v.Home.storage.Nodes() {
		if node.Distrusted {
			warnings = append(warnings, "the storage node "+node.Name+" claimed blocks that it could not show, and counts for nothing")
		}
	}
	if st.Kept.Overfull {
		warnings = append(warnings, fmt.Sprintf("the cache is %s over %s, since no other machine has proved to hold that",
			units.FormatSize(st.Kept.Cache-st.Kept.CacheLimit), SettingCache))
	}
	return warnings
}

func (h *Home) lending() *Lending {
	offer := h.storage.Offer()
	lends := offer.On && offer.Max == 0
	s, err := h.lender.Space()
	if err != nil || s.Lent == 0 && !lends {
		return nil
	}
	return &Lending{s.Total, s.Free, s.Lent, h.storage.Stats().Displaced, s.Reserved}
}

// Exchange says how far each member is with the records of a view. It uses no network.
func (h *Home) Exchange(l *refs.Lineage) ivysync.Status {
	status := h.net.Status(l)
	status.Members = h.withReceipts(l, status.Members)
	return status
}

// Space returns the size of the home's disk, and how much of it a write could use.
// Cached and lent blocks count as free, since they give way.
func (h *Home) Space() (free, total int64, err error) {
	free, total, err = disk.Space(h.dir)
	usage := h.store.Usage()
	return min(free+usage.Lent+usage.Cache, total), total, err
}
