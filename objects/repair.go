package objects

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"example.org/ivy/internal/kv"
)

// Repair reads every segment, adds to the index what it lacks, moves all that is
// sound out of damaged segments, and deletes those. After it a [Store.Scrub]
// finds nothing, and lost blocks read as missing. No ref moves back: one that
// the segments have lost is written again from the index.
//
// If badger itself is damaged, Repair fails and [Store.Healthy] turns false. The
// index holds other packages' keys too, so only [Open] may start it again.
func (s *Store) Repair(ctx context.Context) error {
	s.tidying.Lock()
	defer s.tidying.Unlock()
	sc := scrubber{Store: s, ScrubOptions: ScrubOptions{Data: true}, reindex: true}
	if err := sc.run(ctx); err != nil {
		return err
	}
	if s.index.Doubted() {
		return kv.ErrDamaged
	}
	for id := range sc.bad {
		if seg := s.segment(id); seg != nil {
			if err := s.finish(seg); err != nil {
				return err
			}
		}
	}
	held := map[segmentID][]entry{}
	for e, err := range s.entries() {
		if err != nil {
			return err
		}
		if sc.bad[e.segment] {
			held[e.segment] = append(held[e.segment], e)
		}
	}
	for e, err := range s.refEntries("") {
		if err == nil && sc.bad[e.segment] {
			err = s.carryRef(e)
		}
		if err != nil {
			return err
		}
	}
	for _, id := range slices.Sorted(maps.Keys(sc.bad)) {
		if err := s.salvage(ctx, id, held[id]); err != nil {
			return err
		}
	}
	return cmp.Or(s.cleanGone(), s.Sync())
}

// salvage moves the sound blocks out of a damaged segment, and deletes it. It goes by
// the index, which also finds a block behind a broken header.
func (s *Store) salvage(ctx context.Context, id segmentID, held []entry) error {
	slices.SortFunc(held, func(a, b entry) int { return a.compare(b.location) })
	seg, tmp := s.segment(id), borrow()
	defer tmp.release()
	for i := 0; seg != nil && i < len(held); i++ {
		e := held[i]
		raw, sound, err := place{e.location, seg}.read(e.id, &tmp.block)
		if sound {
			err = s.move(seg, e.id, raw, e.location)
		}
		if err := cmp.Or(err, context.Cause(ctx)); err != nil {
			return err
		}
	}
	if err := s.strike(id); err != nil {
		return err
	}
	if seg != nil {
		s.detach(seg)
		if err := s.remove(seg); err != nil {
			return err
		}
	}
	if id&transparentBit != 0 {
		s.noteGone(id)
		return nil
	}
	for _, e := range held {
		if _, err := s.forget(e.id, func(loc location) bool { return loc == e.location }); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.damaged, func(_ ID, loc location) bool { return loc.segment == id })
	return nil
}

// checkFrame checks that the index knows of a sound frame, or of one that
// supersedes it.
func (sc *scrubber) checkFrame(seg *segment, f frame) error {
	if f.kind == frameBlock { // the usual case needs no lock
		if now, err := sc.lookup(f.hash); err != nil || now == f.location {
			return err
		}
	}
	sc.writing.Lock()
	defer sc.writing.Unlock()
	wrong := func(p Problem, writes []kv.Pair) {
		if sc.reindex {
			sc.index.Apply(writes...)
		} else if !f.transparent() {
			sc.report(f.segment, p)
		}
	}
	for _, r := range f.refs() {
		if now, err := sc.lookupRef(r.Name); err != nil {
			return err
		} else if now.compare(f.location) < 0 {
			wrong(Problem{Kind: IndexWrong, Ref: r.Name}, refWrites(slices.DeleteFunc(f.refs(),
				func(other Ref) bool { return other.Name != r.Name }), f.location))
		}
	}
	if f.kind != frameBlock {
		return nil
	}
	now, err := sc.lookup(f.hash)
	givenUp := f.transparent() && now == location{}
	if err != nil || now == f.location || givenUp {
		return err
	}
	sound, err := sc.sound(entry{f.hash, now})
	outranked := seg.priority == Ordinary && now.transparent()
	if err == nil && (!sound || outranked) {
		wrong(Problem{Kind: IndexWrong, Block: f.hash}, blockWrites(f.hash, f.location, now))
	}
	return err
}
