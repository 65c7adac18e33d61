package fsck

import (
	"context"
	"maps"
	"slices"

	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// hints are the places and modes that left-out records gave. They come only from
// records that the remaining ones had seen: those are named by their hashes, so
// every member reads the same, and what a member did on the way out is not among
// them.
type hints struct {
	places map[record.Ino][]hint[record.Slot]
	modes  map[record.Ino][]hint[uint32]
	// replaced holds the operations that a later one names.
	replaced map[record.Version]bool
}

// hint is a value that one operation gave.
type hint[T comparable] struct {
	tip   refs.Tip
	op    uint32
	value T
}

// best returns the last value that nothing replaced.
func best[T comparable](h *hints, list []hint[T]) (value T, ok bool) {
	var last hint[T]
	for _, c := range list {
		replaced := h.replaced[record.Version{Record: c.tip.Record, Op: c.op}]
		order := c.tip.Compare(last.tip)
		later := order > 0 || (order == 0 && c.op > last.op)
		if later && !replaced {
			last, ok = c, true
		}
	}
	return last.value, ok
}

func (h *hints) place(ino record.Ino) (record.Slot, bool) { return best(h, h.places[ino]) }

// mode returns the mode that hints give an inode, or nil. It leaves out set-user-ID and
// set-group-ID, since their source is not trusted.
func (h *hints) mode(ino record.Ino) *uint32 {
	if mode, ok := best(h, h.modes[ino]); ok {
		return new(mode & 0o1777)
	}
	return nil
}

// loadHints reads what it can: an orphan with no hint goes to lost+found.
func (p *pass) loadHints(ctx context.Context) (*hints, error) {
	h := &hints{map[record.Ino][]hint[record.Slot]{}, map[record.Ino][]hint[uint32]{}, map[record.Version]bool{}}
	if !p.Hints {
		return h, nil
	}
	var failure error
	asking := p.mayFetch && p.Fetch != nil
	reader := record.NewReader(p.source.Vault().WithFetch(func(id objects.ID) error {
		if asking { // each miss may take a timeout, so one is enough
			failure = p.Fetch(ctx, []objects.ID{id})
			asking = failure == nil && p.store.Has(id)
		}
		return nil // the read fails if it is still not there
	}))
	read := map[refs.Tip]bool{}
	for _, tip := range slices.SortedFunc(maps.Keys(p.logs.named), refs.Tip.Compare) {
		if !p.leftOut(tip, p.logs.named[tip]) {
			continue
		}
		for tip.Seq > 0 && !read[tip] && !p.logs.walked[tip] && ctx.Err() == nil {
			read[tip] = true
			if rec, err := reader.Get(tip.Record); err == nil && reader.Verify(rec) == nil {
				h.learn(reader, rec)
			}
			tip, _ = tip.Prev(p.store.Get)
		}
	}
	if failure != nil {
		return nil, failure
	}
	return h, context.Cause(ctx)
}

func (h *hints) learn(reader *record.Reader, rec *record.Record) {
	var n uint32
	for op, err := range reader.Ops(rec) {
		if err != nil {
			return
		}
		placed := op.Kind == record.Link || op.Kind == record.Rename
		if placed {
			h.places[op.Ino] = append(h.places[op.Ino], hint[record.Slot]{rec.Tip(), n, op.At})
		}
		if op.Mode != nil {
			h.modes[op.Ino] = append(h.modes[op.Ino], hint[uint32]{rec.Tip(), n, *op.Mode})
		}
		if placed || op.Mode != nil {
			for _, v := range op.Supersedes {
				h.replaced[v.In(rec.ID)] = true
			}
		}
		n++
	}
}
