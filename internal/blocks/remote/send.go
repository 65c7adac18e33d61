package remote

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const (
	// seekEvery is how often a background push asks other machines for what the home lacks.
	seekEvery = 10 * time.Minute
	seekBatch = 256
	samples   = 4
)

// sender chooses the blocks of one view that a pass sends.
//
// A record that is new to the remote gets all its content into this machine's own packs, even
// if another machine's have it too: that one could be compacting it away just now. Only for
// blocks that the home lacks does it lean on the others.
type sender struct {
	*pass
	lineage *refs.Lineage
	out     *outgoing
	// opened holds the lists that were followed, and whether that was for a new record.
	opened  map[objects.ID]bool
	excused func() func(top objects.ID) bool
	// confirmed is how far this member's records were known to be there.
	confirmed refs.Vector
	newGaps   bool
	// damaged are the gaps that the home has a damaged copy of.
	damaged []objects.ID
	seen    int // blocks that the sample was drawn from
}

// version is the content that is being sent.
type version struct {
	top objects.ID
	// isNew says that the remote lacks its record.
	isNew bool
	// sampled says that it is this member's, and no copy of it has been confirmed yet.
	sampled bool
}

func newSender(p *pass, l *refs.Lineage, out *outgoing) *sender {
	return &sender{
		pass: p, lineage: l, out: out, opened: map[objects.ID]bool{}, confirmed: p.Sent(l.ID()),
		excused: sync.OnceValue(func() func(objects.ID) bool { return p.set.Excused(p.ctx, l) }),
	}
}

// sendRecord sends the record itself last, so that finding it there vouches for its content.
func (s *sender) sendRecord(tip refs.Tip, structure, tops []objects.ID) error {
	confirmed := slices.ContainsFunc(s.confirmed.Of(tip.Log), func(t refs.Tip) bool { return t.Seq >= tip.Seq })
	v := version{isNew: !s.isThere(tip.Record), sampled: tip.Log.Member == s.set.Self() && !confirmed}
	for _, v.top = range tops {
		if err := s.sendContent(v, v.top); err != nil {
			return err
		}
	}
	for _, id := range slices.Backward(structure) {
		if at, found := s.catalog().find(id, s.reliable); found {
			s.sample(v, at)
			continue
		}
		b, err := s.set.Store.Get(id)
		if err == nil {
			err = s.add(b, true)
		}
		if err != nil {
			return err
		}
	}
	return s.checkpoint()
}

func (s *sender) sendContent(v version, id objects.ID) error {
	if err := s.ctx.Err(); err != nil {
		return context.Cause(s.ctx)
	}
	if forNew, opened := s.opened[id]; opened && (forNew || !v.isNew) || s.added[id] || s.set.Keeper.Withheld(id) {
		return nil
	}
	c := s.catalog()
	at, there := c.find(id, func(at place) bool { return s.reliable(at) && (!v.isNew || at.run.writer == s.writer) })
	if there {
		s.sample(v, at)
	}
	if there && at.Kind == objects.KindChunk {
		return nil
	}
	b, err := s.set.Store.Get(id)
	switch {
	case err != nil && there:
		return nil
	case err != nil && c.has(id, s.reliable):
		s.leans = true
		return nil
	case err != nil:
		return s.noteGap(v, id, err)
	case !there && !v.isNew && s.excused()(v.top): // another machine's gc has freed it there
		return nil
	}
	if b.Kind() == objects.KindList {
		s.opened[id] = v.isNew
		for _, piece := range b.Links() {
			if err := s.sendContent(v, piece.ID); err != nil {
				return err
			}
		}
	}
	if there {
		return nil
	}
	if err := s.add(b, id == v.top); err != nil {
		return err
	}
	return s.checkpoint()
}

// sample keeps an even choice of the blocks for which another machine vouches.
func (s *sender) sample(v version, at place) {
	if !v.sampled || at.run.writer == s.writer {
		return
	}
	s.seen++
	if len(s.vouched) < samples {
		s.vouched = append(s.vouched, at)
	} else if i := rand.N(s.seen); i < samples {
		s.vouched[i] = at
	}
}

func (s *sender) noteGap(v version, id objects.ID, cause error) error {
	if !objects.IsLost(cause) {
		return cause
	}
	if _, damaged := errors.AsType[*objects.DamagedError](cause); damaged {
		s.damaged = append(s.damaged, id)
	}
	s.out.gaps[id] = v.top
	s.newGaps = true
	return nil
}

// fillGaps sends the blocks that have come since, and asks other machines for the rest. That
// is how a lazy member carries the data of those who do not have the remote.
func (s *sender) fillGaps() error {
	out := s.out
	seeks := s.newGaps || s.how != glance || time.Since(out.sought) > seekEvery
	if seeks {
		out.sought = time.Now()
		maps.DeleteFunc(out.gaps, func(id, top objects.ID) bool { return s.isThere(id) || s.excused()(top) })
	}
	for tried := (blocks.Set{}); ; {
		var untried []objects.ID
		for id := range out.gaps {
			if !tried[id] {
				untried = append(untried, id)
				tried[id] = true
			}
		}
		if len(untried) == 0 {
			break
		}
		for batch := range slices.Chunk(untried, seekBatch) {
			if seeks {
				err := s.set.Fetch(s.ctx, s.lineage, batch)
				seeks = err == nil || slices.ContainsFunc(batch, s.set.Store.Has)
			}
			if err := s.sendGaps(batch); err != nil {
				return err
			}
		}
	}
	if slices.ContainsFunc(s.damaged, func(id objects.ID) bool { return !out.gaps[id].IsZero() }) {
		s.unreadable = fault.Failure.Errorf("data that it lacks is damaged in this home").WithHint("`ivy check --data` names the files")
	}
	return nil
}

func (s *sender) sendGaps(ids []objects.ID) error {
	for _, id := range ids {
		if !s.set.Store.Has(id) {
			continue
		}
		top := s.out.gaps[id]
		delete(s.out.gaps, id)
		if err := s.sendContent(version{top: top}, id); err != nil {
			return err
		}
	}
	return nil
}
