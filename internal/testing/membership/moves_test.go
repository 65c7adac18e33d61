package membership

import (
	"fmt"
	"slices"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

func (w *world) move() {
	switch roll := w.IntN(100); {
	case roll < 36:
		w.changeMembers()
	case roll < 66:
		from, to := w.anyMachine(), w.anyMachine()
		w.send(from, to, w.IntN(3) == 0)
		w.tell("%s sends to %s, which has %d lists", from.name, to.name, len(to.held))
		if w.IntN(2) == 0 {
			w.merge(to)
		}
	case roll < 86:
		w.write(w.anyMachine())
	case roll < 90:
		w.backups = append(w.backups, *w.manager())
	case roll < 94:
		w.restore()
	case roll < 97:
		w.restart(w.anyMachine())
	default:
		w.derive(w.anyMachine())
	}
}

func (w *world) anyMachine() *machine { return w.machines[w.IntN(len(w.machines))] }

// manager returns a machine that takes itself for the owner's or an admin's.
func (w *world) manager() *machine {
	able := slices.DeleteFunc(slices.Clone(w.machines), func(m *machine) bool { return !m.manages() })
	if len(able) == 0 {
		return w.anyMachine()
	}
	return able[w.IntN(len(able))]
}

func (w *world) changeMembers() {
	m, target := w.manager(), person(w.IntN(len(people)))
	l, id := m.lineage, m.who.id()
	before := l.View()
	meant := &intent{asAdmin: before.Owner != id.Key(), target: target, role: refs.Writer}
	roles := []refs.Role{refs.Writer, refs.Reader, refs.Admin}
	if l.Format() == 1 && w.IntN(4) > 0 {
		roles = roles[:2]
	}
	var err error
	switch roll := w.IntN(10); {
	case roll < 4:
		meant.role = refs.Removed
		err = l.Remove(id, target.key())
	case roll < 7:
		meant.role = roles[w.IntN(len(roles))]
		err = l.Admit(id, target.key(), "", meant.role)
	case roll < 9:
		meant.role = roles[w.IntN(len(roles))]
		err = l.SetRole(id, target.key(), meant.role)
	default:
		meant.handover = true
		err = l.Transfer(id, target.key())
	}
	if fault.KindOf(err) == fault.Failure {
		must.Do(err)
	}
	after := l.View()
	restated := after.Restates != nil && w.byID[after.ID] == nil && l.ViewByID(after.ID) != nil
	if after.Owner == before.Owner && after.Member(target.key()).Rank() == before.Member(target.key()).Rank() && !restated {
		w.noteSigned(m, nil)
		return
	}
	w.noteSigned(m, meant)
	w.tell("%s makes %s %s (handover: %v) in list %d", m.name, target, meant.role, meant.handover, m.held[len(m.held)-1].index)
}

func (w *world) write(m *machine) {
	view := m.lineage.View()
	if view.Member(m.who.key()).Role != refs.Writer {
		return
	}
	keys := must.Get(m.lineage.Unlock(m.who.id(), nil))
	block := must.Get(keys.Seal(objects.KindChunk, nil, fmt.Append(nil, len(w.writes))))
	w.tell("%s makes write %d", m.name, len(w.writes))
	w.writes = append(w.writes, write{block: block, by: m.who, seen: m.knows(), view: view, exposed: m.lineage.Standing(m.who.id()).Exposed})
}

func (w *world) restore() {
	if len(w.backups) == 0 {
		return
	}
	backup := w.backups[w.IntN(len(w.backups))]
	m := w.addMachine(backup.who)
	for _, l := range backup.held {
		w.take(m, l)
	}
	w.tell("%s is restored from a backup of %s with %d lists", m.name, backup.name, len(backup.held))
}

// restart must change nothing, whatever the order in which the store lists the views.
func (w *world) restart(m *machine) {
	before := m.lineage.View()
	m.registry = must.Get(refs.OpenRegistry(m.registry.Store()))
	m.lineage = m.registry.Lineage(m.lineage.ID())
	if after := m.lineage.View(); describe(after) != describe(before) {
		panic(fmt.Sprintf("a restart of %s turns %s into %s", m.name, describe(before), describe(after)))
	}
}

// derive has m start a view with everybody and the guest, of which one manager learns.
func (w *world) derive(m *machine) {
	if !m.reads() {
		return
	}
	members := []refs.Member{{Key: guest.Key(), Name: "guest", Role: refs.Writer}}
	for p := range person(len(people)) {
		members = append(members, refs.Member{Key: p.key(), Name: p.String(), Role: refs.Writer})
	}
	w.tell("%s derives a view", m.name)
	derived := must.Get(m.lineage.Derive(m.who.id(), "derived", members, nil))
	w.noteSigned(m, nil)

	manager := w.manager()
	must.Get(manager.registry.AddView(derived.ViewBlocks()[0]))
	w.merge(manager)
	if manager.manages() {
		keys := must.Get(manager.lineage.Unlock(manager.who.id(), nil))
		probe := must.Get(keys.Seal(objects.KindChunk, nil, nil))
		if opens(must.Get(derived.Unlock(guest, nil)), probe) {
			panic(manager.name + " knows of the derived view, and writes under a key that its guest has")
		}
	}
}

// heal connects everybody until nothing more is sent or signed, and reports whether that
// came about.
func (w *world) heal() bool {
	const rounds = 12
	w.tell("everybody meets")
	for range rounds {
		busy := false
		for _, from := range w.machines {
			for _, to := range w.machines {
				if !from.has.within(to.has) {
					busy = w.send(from, to, false) || busy
				}
			}
		}
		for _, m := range w.machines {
			busy = m.manages() && w.mergeOrWait(m) || busy
		}
		if !busy && !w.passStrayKeys() {
			return true
		}
	}
	return false
}

// mergeOrWait lets some managers merge at the same time, and others hear of that first.
func (w *world) mergeOrWait(m *machine) bool {
	if w.IntN(4) > 0 {
		for _, from := range w.machines {
			if !from.has.within(m.has) {
				w.send(from, m, false)
			}
		}
	}
	return w.merge(m)
}

func (w *world) passStrayKeys() bool {
	for _, m := range w.machines {
		standing := m.lineage.Standing(nil)
		if standing.Void == 0 || !m.reads() {
			continue
		}
		stray := m.lineage.Standing(m.who.id()).StrayKeys
		for _, to := range w.machines {
			if len(stray) > 0 && m.lineage.View().Manages(to.who.key()) && w.merge(to, stray...) {
				return true
			}
		}
	}
	return false
}

func opens(keys *objects.Keyring, b objects.Block) bool {
	_, err := keys.Open(b)
	return err == nil
}

func describe(v *refs.View) (text string) {
	for p := range person(len(people)) {
		if v.Owner == p.key() {
			text += "*"
		}
		text += fmt.Sprintf("%s:%s ", p, v.Member(p.key()).Rank())
	}
	return text
}
