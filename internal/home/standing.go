package home

import (
	"maps"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const refStandings = "standings"

// standing is what this home has decided about a view, beyond its name.
type standing struct {
	// Successor is the derived view that takes its place.
	Successor objects.ID `cbor:"1,keyasint"`
	Stage     stage      `cbor:"2,keyasint"`
	// Request identifies the command that derived the successor, if this home did.
	Request string `cbor:"3,keyasint"`
	// Select says that the successor becomes current even if this view is not.
	Select bool `cbor:"4,keyasint"`
	// Leaving is set from when a reader asks to leave, and Left from when it is removed.
	Leaving bool `cbor:"5,keyasint"`
	Left    bool `cbor:"6,keyasint"`
}

// stage is how far a replacement has come.
type stage uint8

const (
	stageBegun   stage = iota + 1
	stageSwapped       // the successor has the name, and the old view is read-only
	stageDone          // it has the attachments too
)

// standings are by lineage. A map that has been stored is never changed.
type standings map[objects.ID]standing

func (h *Home) loadStandings() error {
	loaded := standings{}
	stored, err := h.store.Refs(refStandings)
	if len(stored) == 1 {
		loaded, err = codec.DecodeMessage[standings](stored[0].Value)
	}
	h.standings.Store(&loaded)
	return err
}

func (h *Home) standingOf(view objects.ID) standing { return (*h.standings.Load())[view] }

// setStanding changes the standing of one view durably.
func (h *Home) setStanding(view objects.ID, change func(*standing)) error {
	h.naming.Lock()
	defer h.naming.Unlock()
	s := h.standingOf(view)
	change(&s)
	return h.saveNames(h.names, standings{view: s})
}

func errForgotten(l *refs.Lineage) error {
	return fault.Missing.Errorf("this home has forgotten the view %q", l.View().Name)
}

// checkKept refuses a view that this home has replaced or forgotten. It takes no lock
// that a transaction could be waited for under.
func (v *View) checkKept() error {
	if v.Home.registry.Lineage(v.Key()) == nil {
		return errForgotten(v.Lineage)
	}
	if s := v.Home.standingOf(v.Key()); s.Stage >= stageSwapped && !v.leaving {
		return fault.Denied.Errorf("the view %s was replaced by %s, and is read-only in this home", v.Key().Short(), s.Successor.Short()).
			WithHint("`ivy view ls` has their names")
	}
	return nil
}

// InUse reports whether the home may act in a view unasked: sign, place, fetch or lend.
// It does not in one that was only offered. A home's only view needs no adopting.
func (h *Home) InUse(l *refs.Lineage) bool {
	if h.hasLeft(l) {
		return false
	}
	h.naming.Lock()
	defer h.naming.Unlock()
	if slices.Contains(slices.Collect(maps.Values(h.names.Views)), l.ID()) {
		return h.registry.Lineage(l.ID()) != nil
	}
	return len(h.names.Views) == 0 && slices.ContainsFunc(h.named(), func(v Named) bool { return v.Lineage == l && v.Current })
}

// tends is [Home.InUse], and also holds for an offered view that this member has made or
// written in, as with --view or on another machine.
func (h *Home) tends(l *refs.Lineage) bool {
	if h.InUse(l) {
		return true
	}
	if h.registry.Lineage(l.ID()) == nil || h.hasLeft(l) {
		return false
	}
	if first := l.ViewByID(l.ID()); first != nil && first.Owner == h.Key() {
		return true
	}
	inherited := l.View().Inherited
	return slices.ContainsFunc(l.Held(), func(head refs.Head) bool {
		return head.Tip.Log.Member == h.Key() && len(inherited.Of(head.Tip.Log)) == 0
	})
}

// standingWarnings says that the home has left the view or replaced it, or is doing so.
func (v *View) standingWarnings() []string {
	h := v.Home
	warnings := v.leavingWarnings()
	if h.hasLeft(v.Lineage) && !v.Lineage.View().Reads(h.Key()) {
		warnings = append(warnings, "this home has left the view, and gets no newer changes; `ivy view rm` forgets it")
	}
	for old, s := range *h.standings.Load() {
		switch {
		case s.Stage == 0 || old != v.Key() && s.Successor != v.Key():
		case s.Stage != stageDone:
			warnings = append(warnings, "a view is not yet replaced in full; `ivy view use "+s.Successor.Short()+" --replace` goes on with it")
		case old == v.Key():
			warnings = append(warnings, "the view was replaced by "+s.Successor.Short()+", and is read-only in this home")
		}
	}
	return warnings
}

// tended returns the views that the home looks after.
func (h *Home) tended() []*refs.Lineage {
	return slices.DeleteFunc(h.registry.Lineages(), func(l *refs.Lineage) bool { return !h.tends(l) })
}
