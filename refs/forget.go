package refs

import (
	"example.org/ivy/internal/fault"
	"example.org/ivy/objects"
)

const refForgotten = "forgotten/" // + lineage

// Forgotten returns a lineage that the registry has been told to forget, or nil. It has
// no heads. Its views stay, since they tell how derived lineages are related.
func (r *Registry) Forgotten(id objects.ID) *Lineage {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.forgotten[id]
}

// SetForgotten drops the heads of l, and from then on neither lists it nor takes its
// views. With forgotten false, l is listed again, and starts with no heads.
func (r *Registry) SetForgotten(l *Lineage, forgotten bool) error {
	if err := l.dropHeads(forgotten); err != nil {
		return err
	}
	r.list(l, forgotten)
	if forgotten {
		r.changed(l)
		return nil
	}
	for _, b := range l.ViewBlocks() { // a sweep may have left only the copies in the refs
		if err := r.store.Put(b); err != nil {
			return err
		}
	}
	r.changed(l)
	return nil
}

// dropHeads removes the heads of l, and in the same step marks it as forgotten or not.
func (l *Lineage) dropHeads(forgotten bool) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	changes, err := l.registry.store.Refs(refHeads + string(l.id[:]))
	if err != nil {
		return err
	}
	for i := range changes {
		changes[i].Value = nil
	}
	mark := objects.Ref{Name: refForgotten + string(l.id[:])}
	if forgotten {
		mark.Value = l.id[:]
	}
	changes = append(changes, mark)
	if err := l.registry.store.SetRefs(changes...); err != nil {
		return err
	}
	clear(l.heads)
	clear(l.reached)
	return nil
}

func (r *Registry) list(l *Lineage, forgotten bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.forgotten == nil {
		r.forgotten = map[objects.ID]*Lineage{}
	}
	from, to := r.forgotten, r.lineages
	if forgotten {
		from, to = to, from
	}
	delete(from, l.id)
	to[l.id] = l
}

// hideForgotten sets aside the loaded lineages that are marked.
func (r *Registry) hideForgotten() error {
	marks, err := r.store.Refs(refForgotten)
	for _, mark := range marks {
		var id objects.ID
		copy(id[:], mark.Value)
		if l := r.Lineage(id); l != nil {
			r.list(l, true)
		}
	}
	return err
}

// checkRemembered refuses a view of a forgotten lineage.
func (r *Registry) checkRemembered(v *View) error {
	if r.Forgotten(v.Lineage) != nil {
		return fault.Precondition.Errorf("this home has forgotten the view %q", v.Name).
			WithHint("`ivy join` with a new ticket brings it back")
	}
	return nil
}
