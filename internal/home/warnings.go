package home

import (
	"fmt"
	"slices"

	"example.org/ivy/fsck"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

const removedWarning = "this home was removed from the view, and gets no newer changes"

// Warnings says what is amiss with the members and logs of a view, without reading
// the logs.
func (v *View) Warnings(s *tree.State) (warnings []string) {
	view := s.View()
	add := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	if !view.Reads(v.Home.Key()) && !v.Home.hasLeft(v.Lineage) {
		add(removedWarning)
	}
	warnings = append(warnings, v.listWarnings()...)
	warnings = append(warnings, v.standingWarnings()...)
	warnings = append(warnings, v.cutWarnings(s)...)
	warnings = append(warnings, v.Home.purgeWarnings()...)
	forks, err := fsck.Forks(s)
	if err != nil {
		add("%v; run `ivy check --fix`", err)
	}
	for _, log := range forks {
		add("the log of %s has forked, as when a home is copied; run `ivy check --fix`", view.Member(log.Member).Name)
	}
	for _, stall := range s.Stalls() {
		if stall.Err == nil {
			add("changes by %s wait for record %s of %s", view.Member(stall.Tip.Log.Member).Name,
				stall.Needs.Record.Short(), view.Member(stall.Needs.Log.Member).Name)
		}
	}
	for _, offered := range v.Home.Views() {
		if other := offered.View(); !offered.Adopted && other.From == view.Lineage {
			add("%s has derived the view %q from this one; `ivy view use %s` adopts it", other.Member(other.Owner).Name, other.Name, offered.ID().Short())
		}
	}
	return slices.Compact(warnings)
}

// ReadWarnings says why what was just read may lack changes.
func (v *View) ReadWarnings() []string {
	switch {
	case v.Historic() && len(*v.past) == 0:
		return []string{"the view had no changes by then, so it is empty"}
	case v.Historic():
		return nil
	case !v.Lineage.View().Reads(v.Home.Key()) && !v.Home.hasLeft(v.Lineage):
		return []string{removedWarning}
	}
	var silent []refs.Member
	for _, key := range v.Home.net.Silent(v.Lineage) {
		silent = append(silent, v.Lineage.View().Member(key))
	}
	if len(silent) == 0 {
		return nil
	}
	return []string{"no answer from " + Names(silent) + ", so their newest changes may be missing"}
}
