package refs

import (
	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

// Hold keeps one view in force, whatever is signed later. The zero ID follows the owner
// and the admins again.
func (l *Lineage) Hold(view objects.ID) error {
	l.mu.Lock()
	changed, err := l.hold(view)
	l.mu.Unlock()
	if changed {
		l.registry.changed(l)
	}
	return err
}

// hold needs l.mu.
func (l *Lineage) hold(id objects.ID) (changed bool, err error) {
	if l.held == nil && id.IsZero() || l.held != nil && l.held.ID == id {
		return false, nil
	}
	var view *View
	var unsigned []byte
	switch n := l.graph.lists[id]; {
	case id.IsZero():
	case n != nil:
		view = n.View
	case l.judge().view.ID == id:
		view = l.judge().view
		unsigned = codec.Encode(view)
	default:
		return false, fault.Missing.Errorf("no view %s in this lineage", id.Short())
	}
	value, _ := id.MarshalBinary()
	err = l.registry.store.SetRefs(
		objects.Ref{Name: refCurrent + string(l.id[:]), Value: value},
		objects.Ref{Name: refHeldMerge + string(l.id[:]), Value: unsigned},
	)
	if err != nil {
		return false, err
	}
	l.held = view
	return true, nil
}

func (l *Lineage) holds() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.held != nil
}

func (l *Lineage) loadHeld() error {
	held, err := l.registry.store.Refs(refCurrent + string(l.id[:]))
	if err != nil || len(held) != 1 {
		return err
	}
	var id objects.ID
	if err := id.UnmarshalBinary(held[0].Value); err != nil {
		return err
	}
	if n := l.graph.lists[id]; n != nil {
		l.held = n.View
		return nil
	}
	unsigned, err := l.registry.store.Refs(refHeldMerge + string(l.id[:]))
	if err != nil || len(unsigned) != 1 {
		return err
	}
	view, err := codec.Decode[View](unsigned[0].Value)
	if err != nil {
		return err
	}
	view.ID = id
	l.held = &view
	return nil
}
