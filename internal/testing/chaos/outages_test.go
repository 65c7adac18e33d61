package chaos

import (
	"fmt"
	"slices"
	"time"

	"example.org/ivy/internal/testing/must"
)

// someVictim picks a running member or storage node, but never the actor.
func (s step) someVictim() (victim *machine, ok bool) {
	victims := filter(s.machines(), func(m *machine) bool { return m.state == running && m != s.actor })
	if len(victims) == 0 {
		return nil, false
	}
	return pick(s.random, victims), true
}

func goOffline(s step) {
	if victim, ok := s.someVictim(); ok {
		s.takeOffline(victim)
	}
}

func (w *world) takeOffline(m *machine) {
	if m.offline {
		return
	}
	m.Run("offline")
	m.offline = true
	w.oracle.wentOffline(m.Name, w.now)
}

func kill(s step) {
	if victim, ok := s.someVictim(); ok {
		must.Succeed(s.t, victim.Kill())
		victim.state = killed
	}
}

// killWriter kills a daemon in the middle of a write, and starts it again.
func killWriter(s step) {
	s.killDuring(15*time.Millisecond, func(s step) { s.choose(commandWrites).make(s) })
}

// killDuring kills the actor's daemon within some time of the start of a move, finishes the
// step, and starts the daemon again.
func (s step) killDuring(within time.Duration, move func(step)) {
	s.doomed = true
	move(s)
	s.inTurn(func(s step) {
		s.waitUpTo(within)
		s.do(func() {
			if err := s.actor.Kill(); err != nil {
				s.blame(fault{badExit, err.Error()})
			}
		})
	})
	s.finish()
	s.restart(s.actor)
}

func freeze(s step) {
	if victim, ok := s.someVictim(); ok {
		must.Succeed(s.t, victim.Freeze())
		victim.state = frozen
	}
}

// recoverOne brings back one machine that is away.
func recoverOne(s step) {
	away := filter(s.machines(), func(m *machine) bool { return m.state != running || m.offline })
	if len(away) > 0 {
		s.recover(pick(s.random, away))
	}
}

// recover ends whatever keeps a machine away.
func (w *world) recover(m *machine) {
	switch m.state {
	case killed:
		w.restart(m)
	case frozen:
		must.Succeed(w.t, m.Thaw())
	}
	m.state = running
	if m.offline {
		w.oracle.cameOnline(m.Name, w.now)
		m.Run("online")
		m.offline = false
	}
}

// restart starts a daemon that was killed or stopped.
func (w *world) restart(m *machine) {
	// A daemon that is still dying can take a command with it.
	must.Eventually(w.t, "the daemon starts", func() bool {
		return m.Try("daemon", "start").Code == 0 && m.Look("id").Code == 0
	})
	if m.mount {
		m.Run("mount", m.MountDir())
	}
}

// removeMember has the owner remove a member. The world comes to rest first: work that
// the owner has not seen, and data that it cannot fetch, are lost with a member by design.
func removeMember(s step) {
	if len(s.members) < 3 {
		return
	}
	leaver := pick(s.random, s.members[1:])
	if !s.comeToRest() {
		return
	}
	for _, zone := range leaver.folders {
		leaver.Run("folder", "rm", leaver.folderDir(zone))
	}
	s.owner().Run("view", "remove", string(leaver.Name), "--timeout", "30s")
	leaver.Run("daemon", "stop", "--timeout", "1m")
	s.members = slices.DeleteFunc(s.members, func(m *machine) bool { return m == leaver })
	s.lostMember = true
	// The derived views still have the member, and may have counted on its copies.
	s.derived = nil
	// Until a member knows of the removal, it may count on those copies too.
	s.comeToRest()
}

// derivedView is a view that a member has derived, and nobody writes to.
type derivedView struct {
	name  string
	owner *machine
	// held has the files of which the owner had an ordinary copy. They must stay readable.
	held []viewPath
}

// derive has the actor derive a view, at times without another member. The members
// who stay then drop files in the first view, which may leave that one as the only holder.
func derive(s step) {
	view := derivedView{name: s.newName("derived"), owner: s.actor}
	args := []string{"view", "new", view.name, "--from", "main"}
	var droppers []*machine
	if others := s.others(); len(others) > 0 && !s.oneIn(3) {
		args = append(args, "--cut", fmt.Sprint(others[0].Name, "@now"))
		droppers = append(others[1:], s.actor)
	}
	result := s.actor.Try(args...)
	s.expect(result, exitMissing, exitUnreachable)
	if result.Code != 0 {
		return
	}
	placements, result := query[placement](s.world, s.actor, "whereis", "/", "--view", view.name)
	s.expect(result, exitUnreachable)
	for _, p := range placements {
		for _, holder := range p.Machines {
			isFile := p.Path.stem() != "" && p.Path.stem()[0] == 'f'
			if isFile && holder.Self && holder.Ordinary && !holder.Partial {
				view.held = append(view.held, p.Path)
			}
		}
	}
	s.derived = append(s.derived, view)
	zone := s.someZone()
	s.inTurn(func(s step) {
		for _, member := range droppers {
			s.by(member).drop(zone)
		}
	})
}
