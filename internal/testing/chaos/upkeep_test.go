package chaos

import (
	"fmt"
	"time"
)

// cat reads a file, which fills a lazy member's cache.
func cat(s step) {
	target, ok := s.someEntry(file, s.someZone())
	if !ok {
		return
	}
	s.do(func() {
		result := s.actor.Try("cat", string(target.Path))
		s.expect(result, exitMissing, exitUnreachable)
		if result.Code == 0 {
			s.trace(result)
		}
	})
}

func resolve(s step) {
	conflicts, result := query[conflict](s.world, s.actor, "lc")
	s.expect(result, exitFound, exitUnreachable)
	if len(conflicts) == 0 {
		return
	}
	chosen := pick(s.random, conflicts)
	w := &write{path: chosen.Path, mayBeIdle: true}
	args := []string{"resolve", string(chosen.Path)}
	switch {
	case s.oneIn(2):
		args = append(args, "--keep-both")
	case chosen.Kind == "edit-edit" && s.oneIn(3):
		// The conflict may have been closed meanwhile, so the bytes are not promised.
		w.destroys = true
		args = append(args, "--file", s.source(s.someContent()))
	default:
		w.destroys = true
		args = append(args, "--take", string(pick(s.random, chosen.Sides).View))
	}
	s.command(args, "", w)
}

// someRecord picks a write that the actor has the record of.
func (s step) someRecord(wanted func(*write) bool) (w *write, id recordID, ok bool) {
	records := s.records(s.actor)
	candidates := filter(s.oracle.writes, func(w *write) bool { return records[w.label] != "" && wanted(w) })
	if len(candidates) == 0 {
		return nil, "", false
	}
	w = pick(s.random, candidates)
	return w, records[w.label], true
}

// restore brings back a version of a file, which may have been pruned or dropped.
func restore(s step) {
	old, id, ok := s.someRecord(func(w *write) bool { return w.content != 0 && w.destroys })
	if !ok {
		return
	}
	w := &write{path: old.path, content: old.content, destroys: true, mayBeIdle: true}
	s.command([]string{"restore", string(old.path), "--at", string(id)}, "", w)
}

// revert undoes a recent record, or any.
func revert(s step) {
	since := pick(s.random, []moment{0, s.now - 10})
	old, id, ok := s.someRecord(func(w *write) bool { return w.made >= since })
	if !ok {
		return
	}
	var writes []*write
	for _, undone := range s.oracle.writes {
		if undone.label == old.label {
			writes = append(writes, &write{path: undone.path, destroys: true, mayBeIdle: true})
		}
	}
	s.command([]string{"revert", string(id)}, "", writes...)
}

// somePart picks a file, a directory or a zone.
func (s step) somePart() viewPath {
	zone := s.someZone()
	part, ok := s.someEntry(pick(s.random, []entryKind{file, file, directory}), zone)
	if !ok || s.oneIn(5) {
		return zone
	}
	return part.Path
}

func pin(s step) { s.run([]string{"pin", string(s.somePart())}, exitMissing, exitUnreachable) }

func unpin(s step) { s.run([]string{"unpin", string(s.someZone())}, exitMissing, exitUnreachable) }

func drop(s step) { s.drop(s.somePart()) }

func (s step) drop(path viewPath) {
	s.run([]string{"drop", string(path)}, exitMissing, exitRefused, exitUnreachable)
}

// dropEverywhere has all members drop the same files at once. One must keep them.
func dropEverywhere(s step) {
	path := s.somePart()
	for _, member := range s.runningMembers() {
		s.by(member).drop(path)
	}
}

func gc(s step) { s.gc() }

// gc may also end with one of the codes.
func (s step) gc(codes ...int) {
	if len(s.nodes) > 0 || s.disk != nil {
		// It also frees blocks on the storage nodes and the remote, which may be away.
		codes = append(codes, exitUnreachable)
	}
	s.run([]string{"gc", "--grace", "0s"}, codes...)
}

// gcBesidePutAndDrop makes some bytes an old version. While the other members free
// that, the actor stores the same bytes under a new name and drops its own copy.
func gcBesidePutAndDrop(s step) {
	old := s.newFile(ruledZone)
	reborn := s.newFile(s.someZone())
	c := s.newContent()
	for _, version := range []content{c, s.newContent(), s.newContent()} {
		s.put(old, version)
		s = s.then()
	}
	s.inTurn(func(s step) {
		s.put(reborn, c)
		s.drop(reborn)
	})
	for _, member := range s.others() {
		s.by(member).inTurn(func(s step) {
			s.waitUpTo(20 * time.Millisecond)
			gc(s)
		})
	}
}

// waitUpTo queues a random wait, which varies how two racing commands overlap.
func (s step) waitUpTo(limit time.Duration) {
	wait := time.Duration(s.random.Int64N(int64(limit)))
	s.do(func() { time.Sleep(wait) })
}

// toggleTransparent has the owner turn a zone's data into cache on all members, or back.
func toggleTransparent(s step) {
	if s.owner().state != running {
		return
	}
	priority := pick(s.random, []string{"transparent", "transparent", "ordinary"})
	s.by(s.owner()).run([]string{"policy", "set", string(s.someZone()), fmt.Sprint("--priority=", priority)}, exitUnreachable)
}

func syncNow(s step) { s.run([]string{"sync"}, exitUnreachable) }
