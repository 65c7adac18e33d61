package fold

import (
	"context"
	"slices"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
)

// Stall is a record that cannot be applied yet, and holds up the rest of its log.
type Stall struct {
	Tip refs.Tip
	// Err says why it cannot be read. If it is nil, the record waits for Needs.
	Err   error
	Needs refs.Tip
}

// chain is the part of a log that is still to be applied, newest first.
type chain struct {
	pending []refs.Tip
	prev    refs.Tip
	stall   Stall
}

// Advance applies the records up to tips, each after all that it had seen.
func (f *Applier) Advance(ctx context.Context, tips refs.Vector) (stalls []Stall, err error) {
	var chains []*chain
	for _, tip := range tips {
		c, err := f.chainTo(tip)
		if err != nil {
			return nil, err
		}
		chains = append(chains, c)
	}
	for before := -1; before != f.Records; {
		before = f.Records
		for _, c := range chains {
			if err := f.run(ctx, c); err != nil {
				return nil, err
			}
		}
	}
	for _, c := range chains {
		if len(c.pending) > 0 && !slices.ContainsFunc(stalls, func(s Stall) bool { return s.Tip == c.stall.Tip }) {
			stalls = append(stalls, c.stall)
		}
	}
	return stalls, nil
}

func (f *Applier) chainTo(tip refs.Tip) (*chain, error) {
	c := &chain{prev: tip}
	for c.prev.Seq > 0 {
		if a, err := f.Applied(c.prev); a != nil || err != nil {
			return c, err
		}
		c.pending = append(c.pending, c.prev)
		prev, err := c.prev.Prev(f.Source.Vault().Block)
		if err != nil {
			c.stall = Stall{Tip: c.prev, Err: err}
			break
		}
		c.prev = prev
	}
	return c, nil
}

// run applies the records of c until one has to wait.
func (f *Applier) run(ctx context.Context, c *chain) error {
	for len(c.pending) > 0 && c.stall.Err == nil {
		if err := ctx.Err(); err != nil {
			return err
		}
		tip := c.pending[len(c.pending)-1]
		a, err := f.Applied(tip) // the branches of a fork share records
		if err == nil && a == nil {
			c.stall, err = f.take(tip, c.prev)
		}
		if err != nil || a == nil && c.stall.Tip == tip {
			return err
		}
		c.pending = c.pending[:len(c.pending)-1]
		c.prev = tip
	}
	return nil
}

// take applies or skips one record, or says why it has to wait.
func (f *Applier) take(tip, prev refs.Tip) (Stall, error) {
	last, err := f.Applied(prev)
	if err != nil {
		return Stall{}, err
	}
	if last != nil && last.Ended {
		return Stall{}, f.skip(tip, prev)
	}
	rec, err := f.Source.Get(tip.Record)
	if err == nil {
		foreign := rec.Lineage != f.View.Lineage && !f.inherited(tip.Log)
		if rec.Tip() != tip || foreign {
			return Stall{}, f.skip(tip, prev)
		}
		if !f.Hasty {
			err = f.Source.Verify(rec)
		}
	}
	if record.IsInvalid(err) {
		return Stall{}, f.skip(tip, prev)
	}
	if err != nil {
		return Stall{Tip: tip, Err: err}, nil
	}
	depth, needs, err := f.depthOf(rec)
	if err != nil || needs.Seq > 0 {
		return Stall{Tip: tip, Needs: needs}, err
	}
	if err := f.begin(rec, prev, depth); err != nil {
		return Stall{}, err
	}
	for op, err := range f.Source.Ops(rec) {
		if err == nil {
			err = f.Apply(op)
		}
		if err != nil {
			return Stall{}, err
		}
	}
	return Stall{}, f.end(false)
}

// skip takes in an invalid record as one that changes nothing.
func (f *Applier) skip(tip, prev refs.Tip) error {
	rec := &record.Record{ID: tip.Record, Log: tip.Log, Seq: tip.Seq, Full: record.MustBeFull(tip.Seq)}
	if err := f.begin(rec, prev, 0); err != nil {
		return err
	}
	return f.end(true)
}

func (s *State) inherited(log refs.Log) bool { return len(s.View.Inherited.Of(log)) > 0 }

// depthOf returns the greatest depth among the records that rec names, or one
// that it has to wait for. A cut stands in for the records beyond it.
func (f *Applier) depthOf(rec *record.Record) (depth uint64, needs refs.Tip, err error) {
	var waived []refs.Log
	for _, tip := range rec.Seen {
		a, err := f.Applied(tip)
		if err != nil {
			return 0, needs, err
		}
		if a != nil {
			depth = max(depth, a.Depth)
			continue
		}
		cut, closed := f.View.Cut(tip.Log)
		if !closed && !f.inherited(rec.Log) {
			return 0, tip, nil
		}
		for _, end := range cut {
			a, err = f.Applied(end)
			if a == nil {
				return 0, end, err
			}
			depth = max(depth, a.Depth)
		}
		if !f.inherited(rec.Log) && !f.inherited(tip.Log) { // those cuts never change
			waived = append(waived, tip.Log)
		}
	}
	for _, log := range waived {
		cut, _ := f.View.Cut(log)
		f.changes.Set(logKey(keyWaiver, log), codec.Encode(cut))
	}
	return depth, needs, nil
}
