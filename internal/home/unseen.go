package home

import (
	"context"
	"fmt"
	"slices"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/units"
	ivysync "example.org/ivy/sync"
)

// longSilence is how long a view may go without news before "nothing found" means little.
const longSilence = 24 * time.Hour

// AdoptedViews returns the views that the home uses, sorted by name.
func (h *Home) AdoptedViews() []Named {
	return slices.DeleteFunc(h.Views(), func(n Named) bool { return !n.Adopted && !n.Current })
}

// ConflictsElsewhere has a warning for each other view of the home that has conflicts,
// or that cannot be read. It asks no peer. A view that was replaced or left is passed
// over, since nothing can be resolved there.
func (v *View) ConflictsElsewhere(ctx context.Context) (warnings []string) {
	h := v.Home
	for _, other := range h.AdoptedViews() {
		if other.ID() == v.Key() || !h.InUse(other.Lineage) || !h.Successor(other.ID()).IsZero() {
			continue
		}
		n, err := h.countConflicts(ctx, other)
		if err != nil {
			warnings = append(warnings, fmt.Sprintf("cannot look for conflicts in the view %q: %v", other.Name, err))
		} else if n > 0 {
			warnings = append(warnings, fmt.Sprintf("the view %q has %s; see `ivy lc --all-views`", other.Name, units.Count(n, "conflict")))
		}
	}
	return warnings
}

func (h *Home) countConflicts(ctx context.Context, view Named) (int, error) {
	v, err := h.OpenView(view.Lineage)
	if err != nil {
		return 0, err
	}
	s, err := v.Tree.State(ctx)
	if err != nil {
		return 0, err
	}
	return conflict.Count(s)
}

// Isolation says why members may have made conflicts that this home does not know of,
// or nothing.
func (v *View) Isolation() string {
	switch {
	case v.Home.net.Offline():
		return "this home is offline, so others' changes may be missing; `ivy online` resumes"
	case isSilent(v.Home.Exchange(v.Lineage).Members, time.Now()):
		return fmt.Sprintf("no member of %q has been heard from in the last day, so their changes may be missing", v.Name())
	}
	return ""
}

// isSilent reports whether there are other members, and none has been in touch of late.
func isSilent(members []ivysync.MemberStatus, now time.Time) bool {
	return len(members) > 0 && !slices.ContainsFunc(members, func(m ivysync.MemberStatus) bool {
		return m.Connected || now.Sub(m.LastSeen) < longSilence
	})
}
