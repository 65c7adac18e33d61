package sync

import (
	"slices"

	"example.org/ivy/refs"
)

// Forget stops sharing a lineage that the registry has forgotten, and drops its tickets
// and what peers were known to hold of it.
func (n *Node) Forget(l *refs.Lineage) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	id := l.ID()
	for _, derived := range n.opts.Registry.Lineages() {
		if derived.View().From == id && n.lazy(l) {
			n.state.Lazy[derived.ID()] = true
		}
	}
	delete(n.state.Lazy, id)
	delete(n.expected, id)
	delete(n.keys, id)
	n.core.Forget(id)
	n.state.Invites = slices.DeleteFunc(n.state.Invites, func(i *invite) bool { return i.Lineage == id })
	for _, m := range n.machines {
		delete(m.Holds, id)
		delete(m.Whole, id)
		if m.Invited != nil && *m.Invited == id {
			m.Invited = nil
		}
	}
	n.flush()
	return n.save()
}
