package exchange

import (
	"maps"
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// book is what all connections have in common about one lineage.
type book struct {
	*refs.Lineage
	e      *Exchange
	shares []*share

	// The lineage as of version.
	version uint64
	view    *refs.View
	views   []objects.Block
	heads   []refs.Head
	tips    refs.Vector // of heads
	held    refs.Vector

	briskUntil uint64 // the tick until which offers ask only to be shown

	rumours map[refs.Tip]rumour
	strides map[refs.Tip]objects.ID // the record that lies stride before each
	owedAt  uint64                  // the tick of the last new debt
	owed    map[objects.ID]bool     // nil until read from the store
	debts   uint64                  // from 1; grows when more is owed
}

// rumour says which peers a head's sender gave it to. Passing it on to them at
// once would make every change cost a message for each pair of members.
type rumour struct {
	told []Tag
	from *share
	tick uint64
}

// book returns the current state of a lineage, or nil if the home lacks it.
func (e *Exchange) book(id objects.ID) *book {
	b := e.books[id]
	if b == nil {
		l := e.Registry.Lineage(id)
		if l == nil {
			return nil
		}
		b = &book{Lineage: l, e: e, rumours: map[refs.Tip]rumour{}, strides: map[refs.Tip]objects.ID{}, debts: 1}
		e.books[id] = b
	}
	b.refresh()
	return b
}

func (b *book) refresh() {
	if version := b.Version(); b.view == nil || version != b.version {
		b.version = version
		b.view, b.heads = b.Heads()
		b.views, b.tips, b.held = b.ViewBlocks(), refs.TipsOf(b.heads), refs.TipsOf(b.Held())
	}
}

func (b *book) leave(s *share) {
	b.shares = slices.DeleteFunc(b.shares, func(other *share) bool { return other == s })
	b.forget(func(r rumour) bool { return r.from == s })
}

func (b *book) forget(old func(rumour) bool) {
	before := len(b.rumours)
	maps.DeleteFunc(b.rumours, func(_ refs.Tip, r rumour) bool { return old(r) })
	if len(b.rumours) < before {
		for _, s := range b.shares {
			s.dirty = true
		}
	}
}

// viewsFor returns the views that member may see: for one who was removed, those
// up to the removal.
func (b *book) viewsFor(member refs.Key) []objects.Block {
	if b.view.Reads(member) {
		return b.views
	}
	var limit uint64
	for _, block := range b.views {
		if v := b.ViewByID(block.ID()); v.Reads(member) {
			limit = v.Number + 2
		}
	}
	return slices.DeleteFunc(slices.Clone(b.views), func(block objects.Block) bool {
		return b.ViewByID(block.ID()).Number >= limit
	})
}

// get returns a block that the lineage's members may have.
func (b *book) get(id objects.ID) (objects.Block, bool) {
	block, err := b.e.store.Get(id)
	switch {
	case err != nil:
		return block, false
	case block.KeyID() != objects.KeyID{}:
		return block, b.e.Owns == nil || b.e.Owns(b.Lineage, block)
	case block.Kind() == objects.KindView:
		return block, b.ViewByID(id) != nil
	case block.Kind() == objects.KindHistoric:
		h, err := refs.ParseHistoric(block)
		return block, err == nil && h.Lineage == b.ID()
	}
	return block, true
}

// busy reports whether a transfer of this sort is under way, with s or with a
// peer that has not stalled.
func (b *book) busy(s *share, sort func(*pull) bool) bool {
	return slices.ContainsFunc(b.shares, func(other *share) bool {
		return (other == s || other.link.idle < stalledAfter) && slices.ContainsFunc(other.pulls, sort)
	})
}

// newest returns the highest sequence number among tips.
func newest(tips refs.Vector) (seq uint64) {
	for _, t := range tips {
		seq = max(seq, t.Seq)
	}
	return seq
}

func contains(v refs.Vector, t refs.Tip) bool {
	_, ok := slices.BinarySearchFunc(v, t, refs.Tip.Compare)
	return ok
}
