package conflict

import (
	"slices"
	"time"

	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
)

// maxSteps bounds each walk back through the versions of a file.
const maxSteps = 1 << 17

// past says what records had seen. It caches its answers, as the conflicts that arise
// together tend to share their records.
type past struct {
	*fold.State
	before  map[refs.Tip]refs.Vector
	closure map[refs.Tip]refs.Vector
}

func newPast(s *fold.State) *past {
	return &past{State: s, before: map[refs.Tip]refs.Vector{}, closure: map[refs.Tip]refs.Vector{}}
}

// seenBy returns all that a record had seen.
func (p *past) seenBy(tip refs.Tip) (seen refs.Vector, err error) {
	seen, ok := p.before[tip]
	if !ok {
		seen, err = p.Before(tip)
		if err == nil {
			p.before[tip] = seen
		}
	}
	return seen, err
}

// closureOf returns the state made of the records of stamps.
func (p *past) closureOf(stamps []fold.Stamp) (tips refs.Vector, err error) {
	var records []refs.Tip
	for _, s := range stamps {
		records = append(records, s.Tip)
	}
	records = slices.Compact(records)
	if len(records) != 1 {
		return p.Closure(records...)
	}
	tips, ok := p.closure[records[0]]
	if !ok {
		tips, err = p.Closure(records[0])
		if err == nil {
			p.closure[records[0]] = tips
		}
	}
	return tips, err
}

func (p *past) coversAny(tips refs.Vector, stamps []fold.Stamp) (bool, error) {
	for _, s := range stamps {
		if ok, err := p.Covers(tips, s.Tip); ok || err != nil {
			return ok, err
		}
	}
	return false, nil
}

// describe fills in the sides of c and the state before them, from the history.
func (p *past) describe(c *Conflict) (err error) {
	sides, err := p.withoutJointRenames(c.clash)
	if err != nil {
		return err
	}
	c.Sides = make([]Side, len(sides))
	last := make([][]fold.Stamp, len(sides))
	for i, side := range sides {
		var rivals []fold.Stamp
		for _, other := range slices.Concat(sides[:i], sides[i+1:]) {
			rivals = append(rivals, other.Stamps...)
		}
		s := &c.Sides[i]
		last[i], s.Editors, err = p.lastApart(side.Stamps, rivals)
		if err != nil {
			return err
		}
		s.View.Lineage = p.View.Lineage
		s.Type = side.Claim.Ino.Type()
		s.View.Tips, err = p.closureOf(last[i])
		if err != nil {
			return err
		}
		if len(last[i]) > 0 {
			op, _, err := p.Op(side.Stamps[0].Version())
			if err != nil {
				return err
			}
			s.Time = time.Unix(0, last[i][0].Time)
			s.Resolution = op != nil && op.Resolves
		}
		switch {
		case side.Place == nil:
			s.Path = c.Path
		case !side.Place.Gone || c.Kind == FileDir:
			s.Path, _, err = p.PathAt(side.Place.At)
			if err != nil {
				return err
			}
		}
	}
	c.base, err = p.trace(c.clash)
	if err != nil {
		return err
	}
	c.Before.Lineage = p.View.Lineage
	c.Before.Tips, err = p.shared(c, last)
	if err != nil {
		return err
	}
	for i := range sides {
		c.Sides[i].Authors, err = p.authors(last[i], c.Before.Tips)
		if err != nil {
			return err
		}
	}
	return nil
}

// lastApart steps back from stamps to the operations that had seen no rival, and
// returns those with the members whose operations it stepped over. A side made on a
// stale base has none such, and stands for itself.
func (p *past) lastApart(stamps, rivals []fold.Stamp) (last []fold.Stamp, editors []refs.Key, err error) {
	theirs, err := p.closureOf(rivals)
	if err != nil {
		return nil, nil, err
	}
	var stale []fold.Stamp
	queue := newestFirst(slices.Clone(stamps))
	for steps := 0; len(queue) > 0 && steps < maxSteps; steps++ {
		stamp := queue.pop()
		seen, err := p.seenBy(stamp.Tip)
		if err != nil {
			return nil, nil, err
		}
		if knew, err := p.coversAny(seen, rivals); err != nil {
			return nil, nil, err
		} else if !knew {
			last = append(last, stamp)
			continue
		}
		editors = appendNew(editors, stamp.Log.Member)
		older, err := p.replaced(stamp, theirs)
		if err != nil {
			return nil, nil, err
		}
		queue.push(older...)
		if len(older) == 0 {
			stale = append(stale, stamp)
		}
	}
	switch {
	case len(last) > 0:
		return last, editors, nil
	case len(stale) > 0:
		return stale, editors, nil
	}
	return stamps, nil, nil
}

// replaced returns the operations that one superseded, but for those within known.
func (p *past) replaced(stamp fold.Stamp, known refs.Vector) (older []fold.Stamp, err error) {
	op, _, err := p.Op(stamp.Version())
	if op == nil {
		return nil, err
	}
	versions := op.Supersedes
	// Saving by rename unlinks the old file just before the new one takes its name.
	for back := uint32(1); op.Kind == record.Rename && back <= min(stamp.Op, 4); back++ {
		unlink, _, err := p.Op(record.Version{Record: stamp.Record, Op: stamp.Op - back})
		if unlink == nil {
			return nil, err
		}
		if unlink.Kind == record.Unlink && unlink.At == op.At {
			versions = slices.Concat(versions, unlink.Supersedes, unlink.Saw)
		}
	}
	for _, v := range versions {
		op, old, err := p.Op(v.In(stamp.Record))
		if err != nil {
			return nil, err
		}
		if op == nil || old.Compare(stamp) >= 0 {
			continue
		}
		if shared, err := p.Covers(known, old.Tip); err != nil {
			return nil, err
		} else if !shared {
			older = append(older, old)
		}
	}
	return older, nil
}

// shared returns what all sides hold, short of any record at which they diverge.
// One side holds such a record of another if it was written on a stale base.
func (p *past) shared(c *Conflict, last [][]fold.Stamp) (tips refs.Vector, err error) {
	tips = c.Sides[0].View.Tips
	for _, side := range c.Sides[1:] {
		tips, err = p.meet(tips, side.View.Tips)
		if err != nil {
			return nil, err
		}
	}
	for _, stamp := range append(slices.Concat(last...), c.base.diverging...) {
		if held, err := p.Covers(tips, stamp.Tip); err != nil {
			return nil, err
		} else if !held {
			continue
		}
		seen, err := p.seenBy(stamp.Tip)
		if err == nil {
			tips, err = p.meet(tips, seen)
		}
		if err != nil {
			return nil, err
		}
	}
	return p.Closure(tips...)
}

// meet returns the newest records that both a and b cover.
func (p *past) meet(a, b refs.Vector) (both refs.Vector, err error) {
	for _, x := range a {
		for _, y := range b.Of(x.Log) {
			low, high := x, y
			if low.Seq > high.Seq {
				low, high = high, low
			}
			for low.Seq > 0 { // more than one round only in a log that has forked
				if ok, err := p.Covers(refs.Vector{high}, low); err != nil {
					return nil, err
				} else if ok {
					both = append(both, low)
					break
				}
				low, err = low.Prev(p.Source.Vault().Block)
				if err != nil {
					return nil, err
				}
			}
		}
	}
	return refs.Sorted(both), nil
}

// authors returns the members behind stamps and what those replaced since before.
func (p *past) authors(stamps []fold.Stamp, before refs.Vector) (keys []refs.Key, err error) {
	queue := newestFirst(slices.Clone(stamps))
	for steps := 0; len(queue) > 0 && steps < maxSteps; steps++ {
		stamp := queue.pop()
		older, err := p.replaced(stamp, before)
		if err != nil {
			return nil, err
		}
		queue.push(older...)
		keys = appendNew(keys, stamp.Log.Member)
	}
	return keys, nil
}

func appendNew[T comparable](list []T, v T) []T {
	if slices.Contains(list, v) {
		return list
	}
	return append(list, v)
}

// stampQueue yields each operation once, provided that only older ones are pushed.
type stampQueue []fold.Stamp

func newestFirst(stamps []fold.Stamp) stampQueue {
	slices.SortFunc(stamps, fold.Stamp.Compare)
	return stamps
}

func (q *stampQueue) push(stamps ...fold.Stamp) {
	for _, s := range stamps {
		if i, found := slices.BinarySearchFunc(*q, s, fold.Stamp.Compare); !found {
			*q = slices.Insert(*q, i, s)
		}
	}
}

func (q *stampQueue) pop() fold.Stamp {
	s := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return s
}
