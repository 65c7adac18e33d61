package home

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// maxListed bounds the attachments that one message names.
const maxListed = 10

// Successor returns the view that has taken the place of one in this home, or zero.
func (h *Home) Successor(view objects.ID) objects.ID {
	if s := h.standingOf(view); s.Stage >= stageSwapped {
		return s.Successor
	}
	return objects.ID{}
}

// predecessor returns the nearest view that l is derived from and that this home has used,
// or nil.
func (h *Home) predecessor(l *refs.Lineage) *refs.Lineage {
	var nearest *refs.Lineage
	for from := h.env.SourceOf(l); from != nil; from = h.env.SourceOf(from) {
		named, err := h.Find(from.ID().String())
		if err != nil {
			continue
		}
		if attached, _ := h.attached(from.ID()); named.Adopted || len(attached) > 0 || h.tends(from) {
			return from
		}
		if nearest == nil {
			nearest = from
		}
	}
	return nearest
}

// checkReplaceable refuses a view whose place has gone to one other than successor.
func (h *Home) checkReplaceable(old, successor objects.ID) error {
	taken := h.Successor(old)
	if taken.IsZero() || taken == successor || h.registry.Lineage(taken) == nil {
		return nil
	}
	return fault.Precondition.Errorf("the view %s was replaced already, by %s", old.Short(), taken.Short()).
		WithHint("start from that one, or leave out --replace")
}

// FinishReplacing completes, in the background, what a crash has left of replacements.
func (h *Home) FinishReplacing() {
	for id, s := range *h.standings.Load() {
		if s.Stage == 0 || s.Stage == stageDone {
			continue
		}
		h.Go(func(ctx context.Context) {
			if err := h.replace(ctx, id, Reporter{}); err != nil && ctx.Err() == nil {
				h.log.Warn("cannot finish replacing a view", "view", id, "error", err)
			}
		})
	}
}

// replace gives the place of a view to the successor that its standing names. Every step
// may be taken again.
func (h *Home) replace(ctx context.Context, id objects.ID, report Reporter) error {
	if err := h.rearranging.Acquire(ctx); err != nil {
		return err
	}
	defer h.rearranging.Release()
	successor := h.standingOf(id).Successor
	old, err := h.View(ctx, id.String())
	if err != nil {
		return err
	}
	v, err := h.View(ctx, successor.String())
	if err != nil {
		return err
	}
	if err := v.takePlaceOf(ctx, old, report); err != nil {
		return fmt.Errorf("the view is not replaced in full, and `ivy view use %s --replace` goes on with it: %w", successor.Short(), err)
	}
	report.Notef("%q is now the view %s; the old one is read-only, as %q", v.Name(), v.Key().Short(), old.Name())
	return nil
}

func (v *View) takePlaceOf(ctx context.Context, old *View, report Reporter) error {
	h := v.Home
	// Most is carried while writes go on, so that they are held back only for the rest.
	if err := v.bringAlong(ctx, old, report); err != nil {
		return err
	}
	ctx = h.workers.Context() // an interrupt must not leave a mount on a view that refuses its writes
	parts := h.parts()
	for _, part := range parts {
		if part.Pause != nil {
			defer part.Pause(old.Key())()
		}
	}
	if err := h.swapNames(old.Key(), v.Key()); err != nil {
		return err
	}
	if _, err := old.Tree.Retry(ctx); err != nil { // which waits for a change that is under way
		return err
	}
	if err := v.bringAlong(ctx, old, report); err != nil {
		return err
	}
	for _, part := range parts {
		if err := part.Move(ctx, old, v); err != nil {
			return err
		}
	}
	return h.setStanding(old.Key(), func(s *standing) { s.Stage = stageDone })
}

// bringAlong is [View.carry], and says what it did.
func (v *View) bringAlong(ctx context.Context, old *View, report Reporter) error {
	carried, err := v.carry(ctx, old, report)
	if carried > 0 {
		report.Notef("brought along %s that this home made meanwhile", units.Count(carried, "change"))
	}
	return err
}

// swapNames gives the successor the old view's name, and makes that one read-only, in one step.
func (h *Home) swapNames(old, successor objects.ID) error {
	h.naming.Lock()
	defer h.naming.Unlock()
	s := h.standingOf(old)
	if s.Stage >= stageSwapped {
		return nil
	}
	views := h.named()
	i := slices.IndexFunc(views, func(v Named) bool { return v.ID() == old })
	if i < 0 {
		return fault.Missing.Errorf("no view %s in this home", old.Short())
	}
	name := views[i].Name
	next := h.names.with(name, successor)
	next = next.with(retiredName(name, views), old)
	if s.Select || views[i].Current {
		next.Current = successor
	}
	s.Stage = stageSwapped
	return h.saveNames(next, standings{old: s})
}

// retiredName returns a free name for a view that has to give up its own.
func retiredName(name string, views []Named) string {
	stem := strings.ToValidUTF8(name[:min(len(name), refs.MaxNameLength-16)], "") + "-old"
	name = stem
	for n := 2; slices.ContainsFunc(views, func(v Named) bool { return v.Name == name }); n++ {
		name = fmt.Sprintf("%s-%d", stem, n)
	}
	return name
}

// isSuccessor reports whether a view has taken the place of another.
func (h *Home) isSuccessor(view objects.ID) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(*h.standings.Load())), func(s standing) bool { return s.Successor == view })
}

// warnOfWhatStays tells one who takes up a derived view what still leads to the old one,
// and who reads what is written there.
func (v *View) warnOfWhatStays(old *refs.Lineage, report Reporter) error {
	h := v.Home
	named, err := h.Find(old.ID().String())
	if err != nil || !h.Successor(old.ID()).IsZero() {
		return nil // it takes no more writes
	}
	attached, err := h.attached(old.ID())
	if err != nil {
		return err
	}
	attached = slices.DeleteFunc(attached, func(a Attachment) bool { return a.Fixed })
	attached = slices.Insert(attached, 0, Attachment{Kind: "name", Name: fmt.Sprintf("%q", named.Name)})
	report.Warnf("the old view keeps %s; `ivy view use %s --replace` puts the new one in its place", listOf(attached), v.Key().Short())
	readers := slices.DeleteFunc(slices.Clone(old.View().Members), func(m refs.Member) bool {
		return m.Key == h.Key() || !old.View().Reads(m.Key)
	})
	leftOut := slices.DeleteFunc(slices.Clone(readers), func(m refs.Member) bool { return v.Lineage.View().Reads(m.Key) })
	if len(leftOut) > 0 {
		report.Warnf("what is written to %q is still read by %s, whom the new view leaves out", named.Name, Names(leftOut))
	} else if len(readers) > 0 {
		report.Warnf("what is written to %q is still read by %s", named.Name, Names(readers))
	}
	return nil
}

func listOf(attached []Attachment) string {
	var words []string
	for _, a := range attached[:min(len(attached), maxListed)] {
		words = append(words, a.String())
	}
	if more := len(attached) - len(words); more > 0 {
		words = append(words, fmt.Sprintf("and %d more", more))
	}
	return strings.Join(words, ", ")
}
