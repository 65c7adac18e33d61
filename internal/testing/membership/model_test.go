package membership

import (
	"slices"

	"example.org/ivy/refs"
)

// model works out the members from what the signers meant and knew.
type model struct {
	first   *refs.View
	changes []*list
}

func newModel(w *world) model {
	return model{first: w.lists[0].view, changes: slices.DeleteFunc(slices.Clone(w.lists), func(l *list) bool { return l.intent == nil })}
}

func concurrent(a, b *list) bool { return a != b && !a.seen.has(b) && !b.seen.has(a) }

func (m model) some(f func(*list) bool) bool { return slices.ContainsFunc(m.changes, f) }

// contested reports whether someone handed the view over twice without knowing it.
func (m model) contested() bool {
	return m.some(func(a *list) bool {
		return a.intent.handover && m.some(func(b *list) bool { return b.intent.handover && concurrent(a, b) })
	})
}

// hasDuel reports whether an admin changed someone who was named an admin at any time. The
// model has no rule for that, and the tests of refs cover it.
func (m model) hasDuel() bool {
	return m.some(func(a *list) bool {
		target := a.intent.target
		named := m.some(func(b *list) bool { return b.intent.target == target && b.intent.role == refs.Admin })
		return a.intent.asAdmin && (named || m.first.Member(target.key()).Admin)
	})
}

func (m model) counts(l *list) bool {
	if !l.intent.asAdmin {
		return !m.some(func(h *list) bool { return h.intent.handover && h.by == l.by && concurrent(h, l) })
	}
	targetOwns := m.some(func(h *list) bool { return h.intent.handover && h.intent.target == l.intent.target && concurrent(h, l) })
	return !targetOwns && m.wasAdmin(l)
}

// wasAdmin reports whether l's signer was an admin, and stayed one until l was known.
func (m model) wasAdmin(l *list) bool {
	namedAfter := func(end *list) bool {
		return m.some(func(g *list) bool {
			names := g.intent.target == l.by && g.intent.role == refs.Admin
			return names && l.seen.has(g) && (end == nil || g.seen.has(end)) && m.counts(g)
		})
	}
	ended := m.some(func(end *list) bool {
		lowers := end.intent.target == l.by && end.intent.role != refs.Admin && !end.intent.handover
		handsOn := end.intent.handover && end.by == l.by
		return (lowers || handsOn) && !end.seen.has(l) && m.counts(end) && !namedAfter(end)
	})
	return !ended && (m.first.Member(l.by.key()).Admin || namedAfter(nil))
}

func (m model) owner() refs.Key {
	owner := m.first.Owner
	for _, l := range m.changes {
		if l.intent.handover {
			owner = l.intent.target.key()
		}
	}
	return owner
}

// role is the least of the roles that no one who knew of them has replaced.
func (m model) role(p person) refs.Role {
	about := slices.DeleteFunc(slices.Clone(m.changes), func(l *list) bool { return l.intent.target != p || !m.counts(l) })
	for _, role := range []refs.Role{refs.Removed, refs.Reader, refs.Writer, refs.Admin} {
		for _, l := range about {
			if l.intent.role == role && !slices.ContainsFunc(about, func(later *list) bool { return later.seen.has(l) }) {
				return role
			}
		}
	}
	return m.first.Member(p.key()).Rank()
}
