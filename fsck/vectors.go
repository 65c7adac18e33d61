package fsck

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
)

// leftOut reports whether the view means not to hold a record that another names.
func (p *pass) leftOut(named, by refs.Tip) bool {
	view := p.lineage.View()
	_, closed := view.Cut(named.Log)
	return !p.logs.walked[named] && (closed || len(view.Inherited.Of(by.Log)) > 0)
}

// checkVectors looks for the records that vectors and cuts name.
func (p *pass) checkVectors(context.Context) error {
	l, view := &p.logs, p.lineage.View()
	held := refs.TipsOf(p.lineage.Held())
	for _, cut := range view.Cuts() {
		if covered, _ := held.Covers(cut, p.store.Get); !covered {
			l.sought = append(l.sought, cut)
			p.add(Finding{
				Kind: LostHead, Detail: "the view ends a log at " + p.describe(cut) + ", which is not here", subject: "head " + cut.Record.String(),
				Paths: p.pathsWaitingFor(cut.Log), Cure: curePeer, Repair: "fetch the log from a peer",
			})
		}
	}
	// The newest record of a log brings the others along. But one member's false
	// claim must not hide another's true one.
	type claim struct {
		log refs.Log
		by  refs.Key
	}
	reported := map[claim]bool{}
	for _, tip := range slices.Backward(slices.SortedFunc(maps.Keys(l.named), refs.Tip.Compare)) {
		by := l.named[tip]
		c := claim{tip.Log, by.Log.Member}
		if l.walked[tip] || p.leftOut(tip, by) || tip.Seq < l.cutOff[tip.Log] || reported[c] {
			continue
		}
		if arrived, _ := held.Covers(tip, p.store.Get); arrived {
			continue
		}
		reported[c] = true
		l.sought = append(l.sought, tip)
		p.add(p.unheld(tip, by))
	}
	return nil
}

// unheld returns the finding for a record that by names, and that no head leads to.
func (p *pass) unheld(tip, by refs.Tip) Finding {
	owner := p.name(tip.Log.Member)
	f := Finding{
		Kind: LostHead, Detail: fmt.Sprintf("%s has seen %s, and no head here leads to it", p.name(by.Log.Member), p.describe(tip)),
		Paths: p.pathsWaitingFor(tip.Log), Repair: "ask peers for its head", subject: "head " + tip.Record.String(),
		Cure: fmt.Sprintf("have %s run `ivy check --fix`; if they cannot, `ivy view remove %[1]s` lets the others go on", owner),
	}
	if slices.ContainsFunc(p.logs.tips.Of(tip.Log), func(t refs.Tip) bool { return t.Seq >= tip.Seq }) {
		f.Kind = RewrittenPast
		f.Detail = fmt.Sprintf("%s has seen %s, and that log now has another in its place", p.name(by.Log.Member), p.describe(tip))
	}
	if tip.Log.Member == p.Identity.Key() {
		f.Cure, f.Repair = curePeer, "fetch the record from a peer, and sign its head again"
		if p.store.Has(tip.Record) && !p.isOwn(tip) {
			f.Detail = fmt.Sprintf("%s claims to have seen %s, which this member never wrote", p.name(by.Log.Member), p.describe(tip))
			f.Cure = p.leaveOut(by.Log.Member)
			f.Repair = ""
		}
	}
	return f
}

// isOwn reports whether the store holds tip, and this member really wrote it.
func (p *pass) isOwn(tip refs.Tip) bool {
	rec, err := p.source.Get(tip.Record)
	return err == nil && rec.Tip() == tip && rec.Lineage == p.lineage.ID() && record.NewMarker(p.Identity).Marked(rec)
}

// restoreHead gives a head to records that have been found, if this home can.
func (p *pass) restoreHead(tip refs.Tip) error {
	for t := tip; t.Seq > 0 && !p.logs.walked[t]; {
		b, err := p.store.Get(t.Record)
		if err != nil || slices.ContainsFunc(b.Links(), p.lacksStructure) {
			return nil // a head promises its whole log
		}
		t, err = t.Prev(p.store.Get)
		if err != nil {
			return nil
		}
	}
	head := refs.Head{Lineage: p.lineage.ID(), Tip: tip}
	if p.lineage.CheckHead(head) != nil { // it is no cut, for which the view vouches
		head = refs.SignHead(p.Identity, head.Lineage, tip, head.Snapshot)
		if !p.isOwn(tip) || p.lineage.CheckHead(head) != nil {
			return nil
		}
	}
	_, err := p.lineage.AddHead(head)
	return err
}
