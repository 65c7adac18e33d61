package chaos

import (
	"fmt"
	"os"
	"time"

	"example.org/ivy/internal/testing/must"
)

// burstLength is more than the 16 runs of one size that a machine merges.
const burstLength = 18

// remoteSoloMoves favour writes that share blocks with the files of others.
var remoteSoloMoves = []move{
	{"put", 8, put},
	{"append", 4, appendTo},
	{"cp", 4, copyFile},
	{"restore", 4, restore},
	{"mv", 1, moveFile},
	{"rm", 3, remove},
	{"cat", 1, cat},
	{"drop", 3, drop},
	{"gc", 5, gc},
}

var remoteMoves = []move{
	{"together", 10, func(s step) { s.withAll(soloAndSync) }},
	{"burst", 1, func(s step) { s.withAll(burst) }},
	{"kill-sync", 3, killInSync},
	{"kill-merge", 1, killInBurst},
	{"gc-race", 3, func(s step) { reuseBesideGC(s, gc) }},
	{"kill-gc", 3, func(s step) { reuseBesideGC(s, killInGC) }},
	{"drop-race", 1, dropEverywhere},
	{"apart", 2, writeApart},
	{"unplug", 2, unplug},
	{"recover", 3, recoverAll},
}

// withAll has the actor make one move, and each other member one of their own meanwhile.
func (s step) withAll(move func(step)) {
	for _, member := range s.others() {
		soloAndSync(s.by(member))
	}
	move(s)
}

func soloAndSync(s step) {
	s.inTurn(func(s step) {
		s.choose(remoteSoloMoves).make(s)
		if !s.oneIn(4) {
			syncNow(s)
		}
	})
}

// burst sends small changes one by one.
func burst(s step) {
	if s.disk.away || s.actor.offline {
		return
	}
	dir := s.someDirectory(s.someZone())
	s.inTurn(func(s step) {
		for range burstLength {
			c := s.library.add(2)
			w := &write{path: dir.join(s.newName("f")), content: c.id, shape: shape{kind: file}}
			s.script(fmt.Sprintf("./ivy put %s %s", s.source(c), w.path), w)
			syncNow(s)
		}
	})
}

func killInSync(s step) {
	s.put(s.someTarget(s.someZone()), s.newContent())
	s.then().withAll(func(s step) { s.killDuring(30*time.Millisecond, syncNow) })
}

func killInBurst(s step) { s.withAll(func(s step) { s.killDuring(time.Second, burst) }) }

func killInGC(s step) { s.killDuring(60*time.Millisecond, gc) }

// reuseBesideGC makes some bytes in the actor's packs an old version, which all have seen replaced.
// While the actor frees them, another member stores them anew and drops its own copy.
func reuseBesideGC(s step, collect func(step)) {
	recoverAll(s)
	old := s.newFile(ruledZone)
	c := s.newContent()
	for _, version := range []content{c, s.newContent()} {
		s.put(old, version)
		s = s.then()
		syncNow(s)
		s = s.then()
	}
	others := s.others()
	for _, member := range others {
		syncNow(s.by(member))
	}
	s = s.then()
	reborn := s.newFile(s.someZone())
	s.by(others[0]).inTurn(func(s step) {
		s.waitUpTo(20 * time.Millisecond)
		s.put(reborn, c)
		syncNow(s)
		s.drop(reborn)
	})
	soloAndSync(s.by(others[1]))
	collect(s)
}

// disk is the directory of the remote.
type disk struct {
	dir  string
	away bool
}

func (d *disk) shelf() string { return d.dir + ".away" }

// unplug takes the disk away while all members work, and leaves an empty mount point.
func unplug(s step) {
	if s.disk.away {
		return
	}
	s.withAll(soloAndSync)
	s.inTurn(func(s step) {
		s.waitUpTo(100 * time.Millisecond)
		s.do(func() {
			s.lab.Note("# the disk goes away")
			must.Do(os.Rename(s.disk.dir, s.disk.shelf()))
			if err := os.Mkdir(s.disk.dir, 0o755); err != nil {
				s.blame(fault{filledIn, err.Error()})
			}
		})
	})
	s = s.then()
	s.disk.away = true
	for _, m := range s.members {
		s.oracle.wentOffline(m.Name, s.now)
	}
}

func (w *world) plugIn() {
	if !w.disk.away {
		return
	}
	w.lab.Note("# the disk is back")
	if err := os.Remove(w.disk.dir); err != nil {
		w.blame(fault{filledIn, err.Error()})
		must.Succeed(w.t, os.RemoveAll(w.disk.dir))
	}
	must.Succeed(w.t, os.Rename(w.disk.shelf(), w.disk.dir))
	w.disk.away = false
	for _, m := range w.members {
		if !m.offline {
			w.oracle.cameOnline(m.Name, w.now)
		}
	}
}

func recoverAll(s step) {
	s.plugIn()
	for _, m := range s.members {
		s.recover(m)
	}
}
