package exchange

import (
	"maps"
	"slices"

	"example.org/ivy/internal/blocks/residency"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// refOwed, a lineage and a block's ID name content that a full replica lacks
// because its sender did. It is a ref, so that it reaches the disk before the head.
const refOwed = "owed/"

func (b *viewState) owedPrefix() string {
	id := b.ID()
	return refOwed + string(id[:])
}

func (b *viewState) loadDebts() error {
	if b.owed != nil {
		return nil
	}
	prefix := b.owedPrefix()
	stored, err := b.e.store.Refs(prefix)
	if err != nil {
		return err
	}
	b.owed = map[objects.ID]bool{}
	for _, ref := range stored {
		var id objects.ID
		copy(id[:], ref.Name[len(prefix):])
		b.owed[id] = true
	}
	return nil
}

func (b *viewState) owe(ids []objects.ID) error {
	if len(ids) == 0 {
		return nil
	}
	if err := b.loadDebts(); err != nil {
		return err
	}
	ids = slices.DeleteFunc(ids, func(id objects.ID) bool { return b.owed[id] })
	if len(ids) > 0 {
		b.debts++
		b.owedAt = b.e.ticks
	}
	return b.setOwed(ids, []byte{1})
}

func (b *viewState) setOwed(ids []objects.ID, value []byte) error {
	prefix := b.owedPrefix()
	for batch := range slices.Chunk(ids, 4096) {
		changes := make([]objects.Ref, len(batch))
		for i, id := range batch {
			changes[i] = objects.Ref{Name: prefix + string(id[:]), Value: value}
		}
		if err := b.e.store.SetRefs(changes...); err != nil {
			return err
		}
		for _, id := range batch {
			b.owed[id] = true
			if value == nil {
				delete(b.owed, id)
			}
		}
	}
	return nil
}

// worthAsking is true 2, 4, 8 and so on ticks after a new debt: a head that came
// by way of a lazy member may have overtaken its content.
func (b *viewState) worthAsking() bool {
	age := b.e.ticks - b.owedAt
	return len(b.owed) > 0 && age >= 2 && age < collectEvery && age&(age-1) == 0
}

// collect asks each peer in turn, once, for what is owed.
func (s *peerView) collect() {
	b := s.local
	if s.debts == b.debts || !s.sharing() || b.loadDebts() != nil {
		return
	}
	if len(b.owed) == 0 {
		s.debts = b.debts
		return
	}
	if b.busy(s, func(p *pull) bool { return p.debts || p.log != refs.Log{} }) {
		return
	}
	s.debts = b.debts
	ids := slices.SortedFunc(maps.Keys(b.owed), objects.ID.Compare)
	p := b.newPull()
	p.debts, p.lazy = true, false
	for _, id := range ids {
		p.pending = append(p.pending, item{Link: objects.Link{ID: id, Content: true}})
	}
	p.then = func(err error) {
		if err == nil {
			err = b.setOwed(slices.DeleteFunc(ids, func(id objects.ID) bool { return !b.e.store.Has(id) }), nil)
		}
		if err != nil {
			s.failure = err
		}
	}
	s.start(p, nil)
}

// Keep stores a block that came outside any walk. If it is a list, the pieces
// that a full replica lacks become owed.
func (e *Exchange) Keep(l *refs.Lineage, block objects.Block) error {
	return e.viewState(l.ID()).keep(block, false)
}

// keep may put a block in the cache if it was fetched on demand.
func (b *viewState) keep(block objects.Block, demanded bool) error {
	var missing []objects.ID
	if block.Kind() == objects.KindList && !b.e.lazy(b.Lineage) && !b.e.store.Has(block.ID()) {
		for _, l := range block.Links() {
			if !b.e.store.Has(l.ID) && !residency.Has(b.e.store, l.ID) {
				missing = append(missing, l.ID)
			}
		}
	}
	if err := b.owe(missing); err != nil {
		return err
	}
	if demanded {
		return residency.Put(b.e.store, block, b.e.lazy(b.Lineage))
	}
	return b.e.store.Put(block)
}
