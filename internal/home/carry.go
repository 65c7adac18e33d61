package home

import (
	"context"
	"slices"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

const carriedPrefix = "carried "

// carriedKey names the shared value that says which record is the copy of id.
func carriedKey(id objects.ID) string { return carriedPrefix + id.String() }

// carry copies into a derived view what this home wrote in the older one that the
// new one lacks, record by record, and returns how many it copied.
func (v *View) carry(ctx context.Context, old *View, report Reporter) (carried int, err error) {
	h, view, from := v.Home, v.Lineage.View(), old.Lineage
	if v.CheckWritable() != nil || from.View().Member(h.Key()).Role == 0 {
		return 0, nil
	}
	source, err := old.Read(ctx)
	if err != nil {
		return 0, err
	}
	if _, err := v.Read(ctx); err != nil {
		return 0, err
	}
	records, err := ownBeyond(source.Folded(), h.Key(), view.Inherited)
	if err != nil {
		return 0, err
	}
	change := v.NewChange(WriteOptions{OwnBase: true})
	defer change.Close()
	for _, a := range records {
		c := carrier{ctx: ctx, from: old, source: source, to: change}
		tip, err := c.carry(a.Record)
		if err != nil {
			return carried, err
		}
		if tip.Seq > 0 {
			carried++
		}
	}
	if len(records) == 0 {
		return 0, nil
	}
	return carried, report.warnOf(v.Deliver(ctx, WriteOptions{}))
}

// ownBeyond returns a member's everyday records that cuts leave out, oldest first.
func ownBeyond(s *fold.State, member refs.Key, cuts refs.Vector) (records []fold.Applied, err error) {
	var last refs.Log
	for _, tip := range s.Tips() {
		if tip.Log.Member != member || tip.Log.Kind() == refs.FixLog || tip.Log == last || len(s.View.Inherited.Of(tip.Log)) > 0 {
			continue
		}
		last = tip.Log
		for a, err := range s.Records(tip.Log, 1) {
			if err != nil {
				return nil, err
			}
			if kept, err := s.Covers(cuts, a.Tip); err != nil {
				return nil, err
			} else if !kept && !a.Skipped {
				records = append(records, a)
			}
		}
	}
	slices.SortFunc(records, func(a, b fold.Applied) int { return a.Compare(&b.Origin) })
	return records, nil
}

type carrier struct {
	ctx    context.Context
	from   *View
	source *tree.State // of from
	to     *Change

	resealed map[objects.Content]objects.Content
}

// carry keeps each operation at its place in the record, so that a later one can
// name it by swapping the record's ID alone.
func (c *carrier) carry(id objects.ID) (refs.Tip, error) {
	records := c.source.Folded().Source
	rec, err := records.Get(id)
	if err != nil {
		return refs.Tip{}, err
	}
	if done, err := c.isCarried(id); done || err != nil {
		return refs.Tip{}, err
	}
	if err := c.bringContents(id); err != nil {
		return refs.Tip{}, err
	}
	c.to.Message = rec.Message
	return c.to.Record(c.ctx, func(tx *tree.Txn) error {
		if done, err := tx.Folded().Values(record.Repairs, carriedKey(id)); len(done) > 0 || err != nil {
			return err
		}
		for old, err := range records.Ops(rec) {
			if err != nil || old.Kind == record.End {
				return err
			}
			op, err := c.translate(tx, *old, rec.Time)
			if err == nil {
				err = tx.Apply(op)
			}
			if err != nil {
				return err
			}
		}
		return tx.Set(record.Repairs, carriedKey(id), []byte{1})
	})
}

func (c *carrier) translate(tx *tree.Txn, op record.Op, written int64) (record.Op, error) {
	for _, versions := range []*[]record.Version{&op.Supersedes, &op.Saw, &op.Unreviewed} {
		*versions = slices.Clone(*versions)
		for i, v := range *versions {
			copies, err := tx.Folded().Values(record.Repairs, carriedKey(v.Record))
			if err != nil {
				return op, err
			}
			if len(copies) > 0 {
				(*versions)[i].Record = copies[0].Record
			}
		}
	}
	if op.Kind != record.Write {
		return op, nil
	}
	if op.Mtime == nil {
		op.Mtime = &written
	}
	if resealed, ok := c.resealed[*op.Content]; ok {
		op.Content = &resealed
	}
	return op, nil
}

func (c *carrier) isCarried(id objects.ID) (bool, error) {
	s, err := c.to.view.Tree.State(c.ctx)
	if err != nil {
		return false, err
	}
	copies, err := s.Folded().Values(record.Repairs, carriedKey(id))
	return len(copies) > 0, err
}

// bringContents makes the home a holder of what a record wrote, since the machines that
// hold it now may be no members of the new view.
func (c *carrier) bringContents(id objects.ID) error {
	contents, err := blocks.WrittenBy(c.source, id)
	if err != nil {
		return err
	}
	err = c.from.Home.cache.Keep(c.ctx, c.from.Fetcher(0), contents, nil)
	if err != nil && !fault.IsUnreachable(err) { // the record is refused unless a member of the new view has it
		return err
	}
	c.resealed = map[objects.Content]objects.Content{}
	for _, old := range contents {
		c.resealed[old], err = c.to.view.Bring(c.ctx, old, c.from)
		if err != nil {
			return err
		}
	}
	return nil
}

// Bring returns a content of a view that v is derived from, in a form that v's members can
// read. What was written there under a key that came after the split is sealed anew.
func (v *View) Bring(ctx context.Context, c objects.Content, sources ...*View) (objects.Content, error) {
	for _, from := range sources {
		if c.Block.IsZero() || v.opens(c.Block) {
			break
		}
		if !v.Has(c.Block) {
			_ = v.Home.fetch.Block(ctx, from.Lineage, 0, c.Block) // a write that names it finds out whether anyone has it
		}
		if v.opens(c.Block) || !from.opens(c.Block) {
			continue
		}
		return v.Vault(ctx, 0).Reseal(ctx, from.Vault(ctx, 0), c)
	}
	return c, nil
}

// opens reports whether a block is here, and sealed under one of v's keys.
func (v *View) opens(id objects.ID) bool {
	b, err := v.Home.store.Get(id)
	if err == nil {
		_, _, err = blocks.Local(v.Tree).Get(id, b.Kind())
	}
	return err == nil
}
