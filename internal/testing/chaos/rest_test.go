package chaos

import (
	"fmt"
	"time"
)

// eventually repeats a check until it finds no fault, and reports whether that happened.
// Once patience has run out, it blames the faults of the last attempt.
func (w *world) eventually(check func() []fault) bool {
	limit := w.patience
	if len(w.faults) > 0 {
		// The seed has failed already, and one fault often makes many checks fail.
		limit = min(limit, 3*time.Second)
	}
	deadline := time.Now().Add(limit)
	for wait := 100 * time.Millisecond; ; wait = min(2*wait, 5*time.Second) {
		faults := check()
		if len(faults) == 0 {
			return true
		}
		if time.Now().After(deadline) {
			w.blame(faults...)
			return false
		}
		time.Sleep(wait)
	}
}

// comeToRest brings every machine back, and waits until all members have every write.
// It reports whether they do.
func (w *world) comeToRest() bool {
	w.now++
	w.lab.Note("# coming to rest")
	for _, m := range w.machines() {
		w.recover(m)
	}
	rested := w.eventually(func() []fault {
		// The first round may store changes that folders had waiting.
		before, _ := w.syncAll()
		after, faults := w.syncAll()
		if before != after {
			faults = append(faults, fault{noRest, "the files keep changing"})
		}
		return faults
	})
	if rested {
		w.oracle.cameToRest(w.now)
	}
	return rested
}

// syncAll has each member sync. It returns the owner's root, and what is not at rest.
func (w *world) syncAll() (root string, faults []fault) {
	for _, m := range w.members {
		if result := m.Look("sync", "--timeout", "5s"); result.Code != 0 {
			faults = append(faults, fault{noRest, result.String()})
		}
	}
	for _, m := range w.members {
		statuses, result := query[status](w, m, "status")
		if result.Code != 0 || len(statuses) != 1 {
			faults = append(faults, fault{noRest, result.String()})
			continue
		}
		if m == w.owner() {
			root = statuses[0].Root
		}
		if !statuses[0].isAtRest(root) {
			faults = append(faults, fault{noRest, fmt.Sprintf("the owner has the root %s, and %s has %s", root, m.Name, result.Stdout)})
		}
	}
	return root, faults
}

// isAtRest does not ask that nothing be unsent: a member whose peers are all lazy
// may stay the only holder of what it wrote.
func (s status) isAtRest(root string) bool {
	for _, folder := range s.Folders {
		if folder.State != "settled" {
			return false
		}
	}
	return s.Root == root
}
