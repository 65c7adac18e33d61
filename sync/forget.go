package sync

import (
	"slices"

	"example.org/ivy/objects"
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

// reconnectIfEmpty ends the connections to the members of a view of which the home has no
// record. It may have forgotten them, and a peer offers nothing twice on one connection.
func (n *Node) reconnectIfEmpty(lineage objects.ID) {
	l := n.opts.Registry.Lineage(lineage)
	if l == nil || len(l.Held()) > 0 {
		return
	}
	for _, m := range n.machines {
		if m.session != nil && l.View().Member(m.session.member).Role != 0 {
			m.session.end(errBroken)
		}
	}
}
