package remote

import (
	"context"
	"slices"

	"example.org/ivy/internal/blocks"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

const (
	// maxAhead bounds the bytes of records that are kept in memory before a walk comes to them.
	maxAhead = 32 << 20
	// listBatch is how many lists are in memory at once.
	listBatch = 1024
)

// errLacking is for a walk that comes to a block which neither the home nor the remote has.
var errLacking error = fault.Failure.Errorf("a record or a list of members is missing or damaged there").
	WithHint("a member who has it can send it again with `ivy check --remote NAME --fix`")

// walker follows links through the blocks of the home and, where it lacks them, of the remote.
type walker struct {
	*Remote
	ctx   context.Context
	ahead map[objects.ID]objects.Block
	size  int
}

func (r *Remote) newWalker(ctx context.Context) *walker {
	return &walker{Remote: r, ctx: ctx, ahead: map[objects.ID]objects.Block{}}
}

// get returns a block of structure. With it come its neighbours in the pack, so that a long log
// is not a request for each record.
func (w *walker) get(id objects.ID) (objects.Block, error) {
	if err := w.ctx.Err(); err != nil {
		return objects.Block{}, err
	}
	if b, ok := w.ahead[id]; ok {
		return b, nil
	}
	if b, err := w.set.Store.Get(id); err == nil {
		return b, nil
	}
	if w.size > maxAhead {
		clear(w.ahead)
		w.size = 0
	}
	found, err := w.readAll(w.ctx, w.withNeighbours(id))
	for _, b := range found {
		w.ahead[b.ID()] = b
		w.size += len(b.Bytes())
	}
	b, ok := found[id]
	if !ok && err == nil {
		err = errLacking
	}
	return b, err
}

func (w *walker) withNeighbours(id objects.ID) []objects.ID {
	ids := []objects.ID{id}
	p, found := w.catalog().find(id, w.damage.sound)
	if !found {
		return ids
	}
	for _, e := range p.run.index.entries {
		if e.pack == p.pack && e.ID != id && !isContent(e.Kind) && w.set.Keeper.Lacks(e.ID) {
			ids = append(ids, e.ID)
		}
	}
	return ids
}

func isContent(k objects.Kind) bool { return k == objects.KindChunk || k == objects.KindList }

// records calls visit for each record from tip back to one that base covers, with the blocks
// that the record is made of and the top blocks of its contents.
func records(tip refs.Tip, base refs.Vector, get refs.Getter, visit func(tip refs.Tip, structure, tops []objects.ID) error) error {
	base = slices.Clone(base.Of(tip.Log))
	for tip.Seq > 0 {
		for i := range base {
			for base[i].Seq > tip.Seq {
				base[i], _ = base[i].Prev(get) // a chain that cannot be read vouches for nothing
			}
		}
		if slices.Contains(base, tip) {
			return nil
		}
		structure, tops, err := blocks.StructureOf(tip, get)
		if err == nil {
			err = visit(tip, structure, tops)
		}
		if err == nil {
			tip, err = tip.Prev(get)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// expand adds to seen all that tops reach, as far as the home or the remote has the lists. It
// calls visit, if that is set, with each of those lists.
func (w *walker) expand(tops []objects.ID, seen blocks.Set, visit func(objects.Block)) error {
	for level := tops; len(level) > 0; {
		var lists, below []objects.ID
		c := w.catalog()
		for _, id := range level {
			p, listed := c.find(id, anywhere)
			if !seen[id] && (!listed || p.Kind != objects.KindChunk) {
				lists = append(lists, id)
			}
			seen[id] = true
		}
		for batch := range slices.Chunk(lists, listBatch) {
			found, err := w.getLists(batch)
			if err != nil {
				return err
			}
			for _, b := range found {
				for _, piece := range b.Links() {
					below = append(below, piece.ID)
				}
				if visit != nil {
					visit(b)
				}
			}
		}
		level = below
	}
	return nil
}

// getLists returns those of ids that are lists.
func (w *walker) getLists(ids []objects.ID) (lists []objects.Block, err error) {
	var lacking []objects.ID
	for _, id := range ids {
		b, err := w.set.Store.Get(id)
		if err != nil {
			lacking = append(lacking, id)
		} else if b.Kind() == objects.KindList {
			lists = append(lists, b)
		}
	}
	found, err := w.readAll(w.ctx, lacking)
	for _, b := range found {
		lists = append(lists, b)
	}
	if err == nil {
		err = w.ctx.Err()
	}
	return lists, err
}
