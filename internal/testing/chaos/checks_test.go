package chaos

import (
	"fmt"
	"slices"
	"strings"

	"example.org/ivy/internal/testing/rig"
)

// inspect brings the world to rest, checks it, and returns all faults of the seed.
func (w *world) inspect() []fault {
	w.comeToRest()
	w.lab.Note("# checking")
	// These two come first, since a read can fetch what a home wrongly lacks.
	for _, m := range w.machines() {
		w.checkHome(m)
	}
	w.checkDerivedViews()
	p := w.readPresent()
	w.checkHistory(p)
	for _, m := range w.members {
		w.checkAgreement(m, p)
	}
	w.checkStorageNodes(p)
	w.checkNewcomer(p)
	// This changes the view, so it comes after all that compares with the present.
	w.uncoverSides(p)
	w.blame(w.oracle.judge(p.evidence)...)
	return w.faults
}

// checkHome checks that a home finds no fault in itself. It repairs nothing.
func (w *world) checkHome(m *machine) {
	w.eventually(func() []fault {
		result := m.Look("check", "--data")
		excused := w.lostMember && result.Code == exitFound && lacksOnlyOldVersions(result.Stdout)
		if result.Code != 0 && !excused {
			return []fault{{unclean, fmt.Sprintf("%s\n%.1500s", result, result.Stdout)}}
		}
		return nil
	})
}

// lacksOnlyOldVersions reports whether check found nothing but earlier versions with missing blocks.
func lacksOnlyOldVersions(findings string) bool {
	for line := range strings.Lines(findings) {
		if !strings.HasPrefix(line, "block-missing\t") || !strings.Contains(line, "earlier version") {
			return false
		}
	}
	return findings != ""
}

// trace lists the contents in the output of cat, and blames bytes that no writes explain.
func (w *world) trace(result rig.Result) []contentID {
	ids, err := w.library.trace([]byte(result.Stdout))
	if err != nil {
		w.blame(fault{wrongBytes, fmt.Sprintf("%s: %v", result, err)})
	}
	return ids
}

// read runs cat until it succeeds, or blames a fault of this kind.
func (w *world) read(kind faultKind, m *machine, args ...string) (result rig.Result, ok bool) {
	ok = w.eventually(func() []fault {
		result = m.Look(append([]string{"cat"}, args...)...)
		if result.Code != 0 {
			return []fault{{kind, result.String()}}
		}
		return nil
	})
	return result, ok
}

// checkHistory checks that each acknowledged command has its record, superseded
// or not, and that the state after that record shows what the command did.
func (w *world) checkHistory(p *present) {
	records := w.records(w.owner())
	for _, wr := range w.oracle.writes {
		if !wr.acknowledged || wr.label == "" || wr.mayBeIdle {
			continue
		}
		id := records[wr.label]
		if id == "" {
			w.blame(fault{lostHistory, fmt.Sprintf("%s has no record", wr)})
			continue
		}
		entries, _ := query[entry](w, w.owner(), "stat", "--at", string(id), string(wr.path))
		var then entry
		if len(entries) == 1 {
			then = entries[0]
		}
		if !wr.shape.fits(then) {
			w.blame(fault{lostHistory, fmt.Sprintf("%s made it %v, but its record shows %+v", wr, wr.shape, then)})
		}
		if wr.copyOf != "" {
			p.copied[wr], _ = w.readVersion(wr.copyOf, id)
		}
		if wr.content == 0 {
			continue
		}
		found, ok := w.readVersion(wr.path, id)
		if ok && !slices.Contains(found, wr.content) {
			w.blame(fault{lostHistory, fmt.Sprintf("%s stored content %d, but its record shows %v", wr, wr.content, found)})
		}
	}
}

// readVersion lists the contents of a file after a record, unless that version is gone.
func (w *world) readVersion(path viewPath, id recordID) (found []contentID, ok bool) {
	var result rig.Result
	if path.zone() == keptZone && !w.lostMember {
		result, ok = w.read(lostHistory, w.owner(), "--at", string(id), string(path))
	} else {
		result = w.owner().Look("cat", "--at", string(id), string(path))
		w.expect(result, exitMissing, exitUnreachable)
		ok = result.Code == 0
	}
	if !ok {
		return nil, false
	}
	return w.trace(result), true
}

// checkAgreement checks that a member, its folders and its mount show the present.
func (w *world) checkAgreement(m *machine, p *present) {
	w.checkMembers(m)
	for _, zone := range m.folders {
		w.eventually(func() []fault { return compareFolder(m, zone, p) })
	}
	if m.mount {
		w.eventually(func() []fault { return compareMount(m, p) })
	}
	w.checkPresent(m, p)
}

// checkPresent checks that a member has the files and conflicts of the present.
func (w *world) checkPresent(m *machine, p *present) {
	w.eventually(func() []fault { return w.compareMember(disagreement, m, p) })
	conflicts, _ := query[conflict](w, m, "lc")
	if fmt.Sprint(conflicts) != fmt.Sprint(p.conflicts) {
		w.blame(fault{disagreement, fmt.Sprintf("%s has the conflicts %v, and the owner %v", m.Name, conflicts, p.conflicts)})
	}
}

// checkDerivedViews checks that nothing done in the first view took files from a derived one.
func (w *world) checkDerivedViews() {
	for _, view := range w.derived {
		for _, path := range view.held {
			if result, ok := w.read(lostDerived, view.owner, "--view", view.name, string(path)); ok {
				w.trace(result)
			}
		}
	}
}

// join adds a member who has nothing yet.
func (w *world) join(name rig.Name, lazy bool) (m *machine, ok bool) {
	m = w.newMachine(name)
	ticket := w.owner().Line("invite")
	ok = w.eventually(func() []fault {
		result := m.Try("join", fmt.Sprint("--lazy=", lazy), "--timeout", "10s", ticket)
		if result.Code != 0 {
			return []fault{{badExit, result.String()}}
		}
		return nil
	})
	return m, ok
}

// checkStorageNodes checks that a lazy newcomer can read every file while no other member is online.
func (w *world) checkStorageNodes(p *present) {
	if len(w.nodes) == 0 {
		return
	}
	reader, ok := w.join("reader", true)
	if !ok {
		return
	}
	w.eventually(func() []fault {
		// A sync returns once the member's changes are on the nodes.
		w.syncAll()
		for _, m := range w.members {
			w.expect(m.Look("offline"))
		}
		faults := w.compareMember(notOnNodes, reader, p)
		for _, m := range w.members {
			w.expect(m.Look("online"))
		}
		return faults
	})
	reader.Run("daemon", "stop", "--timeout", "1m")
}

// checkNewcomer checks that a new full member gets every file, and a sound home.
func (w *world) checkNewcomer(p *present) {
	newcomer, ok := w.join("newcomer", false)
	if !ok {
		return
	}
	w.eventually(func() []fault { return w.compareMember(unreadable, newcomer, p) })
	w.checkHome(newcomer)
}
