package home

import (
	"context"
	"fmt"
	"slices"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/worker"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// callLeave asks one who manages a view to remove the caller, who is a reader.
const callLeave = "member.leave"

// leaveRetry is the time between a reader's looks for someone to remove it.
const leaveRetry = 2 * time.Second

func hasOthers(view *refs.View) bool {
	return slices.ContainsFunc(view.Members, func(m refs.Member) bool { return m.Key != view.Owner && view.Reads(m.Key) })
}

// Leave ends this home's log in v, after which it can go on reading until it is removed.
// A reader has no log, so it has itself removed.
func (v *View) Leave(ctx context.Context, timeout time.Duration) (Written, error) {
	v.Freshen(ctx)
	h, view := v.Home, v.Lineage.View()
	role := view.Member(h.Key()).Role
	switch {
	case v.Historic():
		return Written{}, v.CheckWritable()
	case view.Owner == h.Key() && hasOthers(view):
		return Written{}, fault.Precondition.Errorf("the owner cannot leave while the view has other members").
			WithHint("hand it over first, with `ivy view transfer`")
	case role == refs.Reader, !view.Reads(h.Key()) && h.hasLeft(v.Lineage):
		warnings, err := v.leaveAsReader(ctx, h.Timeout(timeout))
		return Written{Warnings: warnings}, err
	}
	leaver := *v
	leaver.leaving = true
	return leaver.Write(ctx, WriteOptions{Message: "left the view", Timeout: timeout}, (*tree.Txn).End)
}

// hasLeft reports whether this home, as a reader, has asked to be removed from l.
func (h *Home) hasLeft(l *refs.Lineage) bool {
	s := h.standingOf(l.ID())
	return s.Leaving || s.Left
}

func (v *View) leaveAsReader(ctx context.Context, timeout time.Duration) (warnings []string, err error) {
	h := v.Home
	if err := h.setStanding(v.Key(), func(s *standing) { s.Leaving = true }); err != nil {
		return nil, err
	}
	defer h.leaving.Send()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if h.askToLeave(ctx, v.Lineage) {
		for v.Lineage.View().Reads(h.Key()) && ctx.Err() == nil { // the new list may follow the answer
			worker.Sleep(ctx, 10*time.Millisecond)
		}
	}
	return v.leavingWarnings(), nil
}

// leavingWarnings says that a reader's leaving has yet to take effect, if that is so.
func (v *View) leavingWarnings() []string {
	view := v.Lineage.View()
	if !v.Home.standingOf(v.Key()).Leaving || view.Member(v.Home.Key()).Role != refs.Reader {
		return nil
	}
	return []string{fmt.Sprintf("this home is leaving the view, and stays listed until its owner, %s, or an admin removes it; it asks them whenever they are connected",
		view.Member(view.Owner).Name)}
}

// askToLeave reports whether a connected machine has removed this home from l.
func (h *Home) askToLeave(ctx context.Context, l *refs.Lineage) bool {
	for _, p := range h.net.Connected(l) {
		if view := l.View(); view.Member(h.Key()).Role != refs.Reader || !view.Manages(p.Member) {
			continue
		}
		if _, err := h.net.Call(ctx, l, p, callLeave, nil); err == nil {
			return true
		}
	}
	return false
}

func (h *Home) serveLeave(ctx context.Context, l *refs.Lineage, from refs.Key, _ []byte) ([]byte, error) {
	if l.View().Member(from).Role != refs.Reader || !h.tends(l) {
		return nil, fault.Denied.Errorf("only a reader is removed on request, by a machine that uses the view")
	}
	v, err := h.OpenView(l)
	if err != nil {
		return nil, err
	}
	warnings, err := v.RemoveMember(ctx, from.String(), 0)
	for _, warning := range warnings {
		h.log.Warn("a reader has left", "view", l.ID(), "warning", warning)
	}
	return nil, err
}

// keepLeaving goes on asking for the removals that are outstanding.
func (h *Home) keepLeaving(ctx context.Context) {
	worker.Loop{Wake: h.leaving}.Run(ctx, func(ctx context.Context) (next time.Time) {
		for id := range *h.standings.Load() {
			l := h.registry.Lineage(id)
			if l == nil || !h.hasLeft(l) {
				continue
			}
			if err := h.followLeaving(ctx, l); err != nil {
				h.log.Warn("cannot note that the home has left a view", "view", id, "error", err)
			}
			if h.standingOf(id).Leaving {
				next = time.Now().Add(leaveRetry)
			}
		}
		return next
	})
}

func (h *Home) followLeaving(ctx context.Context, l *refs.Lineage) error {
	leaving := h.standingOf(l.ID()).Leaving
	view := l.View()
	switch {
	case view.Member(h.Key()).Role == refs.Reader && leaving:
		ctx, cancel := context.WithTimeout(ctx, h.Timeout(0))
		defer cancel()
		h.askToLeave(ctx, l)
		return nil
	case !view.Reads(h.Key()) && !leaving:
		return nil
	default: // it has just been removed, or was given a role anew
		return h.setStanding(l.ID(), func(s *standing) {
			s.Leaving = false
			s.Left = !view.Reads(h.Key())
		})
	}
}
