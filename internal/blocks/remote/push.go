package remote

import (
	"context"
	"slices"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/blocks/remote/layout"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const (
	// courtesy is how long a member who has the remote too is left to send their own changes.
	courtesy = 10 * time.Second
	// pushTries bounds the passes of a push during which the remote loses blocks.
	pushTries = 3
)

// outgoing is how far the pushes of one view have come. It needs r.writing.
type outgoing struct {
	// done has the records whose blocks were found there or sent, but for the gaps.
	done refs.Vector
	// gaps are the blocks that neither the remote nor the home had, and the top of each.
	gaps map[objects.ID]objects.ID
	// sought is when other machines were last asked for the gaps.
	sought time.Time
	// waiting is since when other members' changes have been left to them.
	waiting time.Time
}

// push sends what the remote lacks of the views that it carries, whoever wrote that. The
// catalog must be fresh.
func (r *Remote) push(ctx context.Context, how care) error {
	if err := r.set.Withhold(ctx); err != nil {
		return err
	}
	if err := r.writing.Acquire(ctx); err != nil {
		return err
	}
	defer r.writing.Release()
	return r.pushLocked(ctx, how)
}

func (r *Remote) pushLocked(ctx context.Context, how care) error {
	// What took the head away may have taken its packs too, as a rollback does.
	lostHead, err := r.unpublished(ctx)
	if err == nil && lostHead {
		err = r.audit(ctx)
	}
	if err != nil {
		return err
	}
	for try := 1; ; try++ {
		losses := r.damage.count()
		if losses != r.examined {
			r.outgoing = map[objects.ID]*outgoing{}
		}
		r.examined = 0 // until this pass has succeeded
		p := &pass{packer: r.newPacker(ctx), how: how, trusted: r.trusted(r.catalog())}
		err := p.run()
		p.stop()
		if err != nil {
			return err
		}
		if p.unreadable != nil { // those records do not count as sent
			return p.unreadable
		}
		r.examined = losses
		// The other machine may have begun to compact before it could see this head.
		if p.leans {
			if err := r.refresh(ctx, glance); err != nil {
				return err
			}
		}
		if r.damage.count() == losses {
			r.noteSent()
			r.settled.Store(losses)
			return r.mergeSmallRuns(ctx)
		}
		if try == pushTries {
			return fault.Unreachable.Errorf("it keeps losing what it is sent").WithHint("try again in a while")
		}
	}
}

// pass is one walk through the records that are new since the last.
type pass struct {
	*packer
	how     care
	trusted map[layout.Writer]bool

	// leans is set if a new record needs a block that only another machine's pack has.
	leans bool
	// news is set if the remote gets more from this pass than word of how far the home is.
	news bool
	// unreadable is set if a block could not be sent, because it is damaged in the home.
	unreadable error
	// vouched is a sample of this member's blocks that other machines are said to have sent.
	vouched []place
}

func (p *pass) run() error {
	views := p.ownViews()
	if p.how == glance {
		views = p.said()
	}
	changed, err := p.unpublished(p.ctx)
	if err != nil {
		return err
	}
	p.news = changed
	for _, l := range p.carried() {
		i := slices.IndexFunc(views, func(v layout.View) bool { return v.Lineage == l.ID() })
		if i < 0 {
			i = len(views)
			views = append(views, layout.View{})
		}
		now, err := p.sendView(l, views[i])
		if err != nil {
			return err
		}
		changed = changed || !sameState(now, views[i])
		views[i] = now
	}
	runs, err := p.finish()
	if err == nil {
		err = p.checkVouched()
	}
	if err != nil || !changed && len(runs) == 0 {
		return err
	}
	err = p.publish(p.ctx, views, append(p.ownRuns(), runs...))
	if fault.KindOf(err) == fault.Denied && !p.news && len(runs) == 0 {
		p.unsaid.Store(&views)
		return nil // a member who only reads needs no right to write there
	}
	return err
}

func sameState(a, b layout.View) bool {
	return a.Replaced == b.Replaced && slices.Equal(a.Lists, b.Lists) && slices.Equal(refs.TipsOf(a.Heads), refs.TipsOf(b.Heads))
}

// sendView returns what the head is to say of a view, of which it last said before.
func (p *pass) sendView(l *refs.Lineage, before layout.View) (now layout.View, err error) {
	out := p.outgoing[l.ID()]
	if out == nil {
		out = &outgoing{gaps: map[objects.ID]objects.ID{}}
		p.outgoing[l.ID()] = out
	}
	view, heads := l.Heads()
	lists := l.ViewBlocks()
	// A head that a crash took back would fork its log.
	if err := p.set.Store.Sync(); err != nil {
		return now, err
	}
	now = layout.View{Lineage: l.ID(), From: view.From, Replaced: slices.Contains(p.saved().Replaced, l.ID())}
	for _, b := range lists {
		now.Lists = append(now.Lists, b.ID())
		if !p.isThere(b.ID()) {
			if err := p.add(b, true); err != nil {
				return now, err
			}
		}
	}
	now.Heads = p.withoutPostponed(l, out, heads, before.Heads)
	s := newSender(p, l, out)
	for _, h := range now.Heads {
		if err := records(h.Tip, out.done, p.set.Store.Get, s.sendRecord); err != nil {
			return now, err
		}
		p.news = p.news || !p.isClaimed(l, h.Tip)
	}
	out.done = refs.TipsOf(now.Heads)
	return now, s.fillGaps()
}

// isClaimed reports whether some machine's head says that the remote has a record.
func (r *Remote) isClaimed(l *refs.Lineage, tip refs.Tip) bool {
	for _, v := range r.catalog().states(l.ID()) {
		if covered, _ := refs.TipsOf(v.Heads).Covers(tip, r.set.Store.Get); covered { // a chain that cannot be read covers nothing
			return true
		}
	}
	return false
}

// withoutPostponed keeps the earlier heads of the members who are about to send their own
// changes. Else two who are connected would each send everything.
func (p *pass) withoutPostponed(l *refs.Lineage, out *outgoing, heads, before []refs.Head) (chosen []refs.Head) {
	hasRemote := map[refs.Key]bool{}
	for h := range p.catalog().states(l.ID()) {
		hasRemote[h.Member] = h.Member != p.set.Self()
	}
	patient := p.how == glance && (out.waiting.IsZero() || time.Since(out.waiting) < courtesy)
	postponed := map[refs.Log]bool{}
	for _, h := range heads {
		if patient && hasRemote[h.Tip.Log.Member] && !p.isThere(h.Tip.Record) {
			postponed[h.Tip.Log] = true
		}
	}
	if len(postponed) == 0 {
		out.waiting = time.Time{}
		return heads
	}
	if out.waiting.IsZero() {
		out.waiting = time.Now()
	}
	chosen = slices.DeleteFunc(heads, func(h refs.Head) bool { return postponed[h.Tip.Log] })
	for _, h := range before {
		if postponed[h.Tip.Log] {
			chosen = append(chosen, h)
		}
	}
	return chosen
}

func (p *pass) reliable(at place) bool { return p.trusted[at.run.writer] && p.damage.firm(at) }

func (p *pass) isThere(id objects.ID) bool { return p.added[id] || p.catalog().has(id, p.reliable) }

// checkpoint publishes a full run, under a head that claims nothing new.
func (p *pass) checkpoint() error {
	if !p.full() {
		return nil
	}
	runs, err := p.finish()
	if err != nil {
		return err
	}
	return p.publish(p.ctx, p.ownViews(), append(p.ownRuns(), runs...))
}

// checkVouched reads the sample back. A failure counts as a loss, and so starts another pass.
func (p *pass) checkVouched() error {
	missed, err := p.readPlaces(p.ctx, p.vouched, shortSpan, discard)
	if err == nil && len(missed) > 0 {
		err = p.explainMisses(p.ctx, missed)
	}
	return err
}

// noteSent needs r.writing.
func (r *Remote) noteSent() {
	sent := map[objects.ID]refs.Vector{}
	lacking := blocks.Set{}
	for id, out := range r.outgoing {
		sent[id] = out.done
		for _, top := range out.gaps {
			lacking[top] = true
		}
	}
	r.lacking.Store(int64(len(lacking)))
	r.note(func(state *saved) {
		state.setSent(sent)
		state.Bytes = bytesOf(r.catalog().runs)
	})
}
