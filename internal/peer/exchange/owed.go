package exchange

import (
	"maps"
	"slices"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Owe notes content that a full replica lacks, under a head that came from elsewhere.
func (e *Exchange) Owe(l *refs.Lineage, ids []objects.ID) error {
	return e.viewState(l.ID()).owe(slices.Clone(ids))
}

// Owed returns the content that a full replica still lacks.
func (e *Exchange) Owed(l *refs.Lineage) ([]objects.ID, error) {
	b := e.viewState(l.ID())
	if err := b.loadDebts(); err != nil {
		return nil, err
	}
	paid := slices.DeleteFunc(slices.Collect(maps.Keys(b.owed)), func(id objects.ID) bool { return e.store.Priority(id) == objects.Absent })
	if err := b.setOwed(paid, nil); err != nil {
		return nil, err
	}
	return slices.Collect(maps.Keys(b.owed)), nil
}
