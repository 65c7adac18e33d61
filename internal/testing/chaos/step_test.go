package chaos

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// step is one move in the making. A move first chooses what to do and tells the oracle,
// on the test's own goroutine. The actions that it has queued then all run at once.
type step struct {
	*world
	random *rand.Rand
	// actor is a member whose daemon runs.
	actor *machine
	// doomed is set if the actor is killed during the step, so that any command may fail.
	doomed  bool
	actions *[]func()
}

// nextStep begins a step. Each has its own random numbers, so that a replay which takes
// another turn in one step still makes the same moves in the next.
func (w *world) nextStep() step {
	w.now++
	random := rand.New(rand.NewPCG(uint64(w.seed), uint64(w.now)))
	s := step{world: w, random: random, actions: new([]func())}
	s.actor = pick(random, w.runningMembers())
	return s
}

// runningMembers is never empty, since no move stops the last one.
func (w *world) runningMembers() []*machine {
	return filter(w.members, func(m *machine) bool { return m.state == running })
}

// by returns the step with another actor.
func (s step) by(actor *machine) step {
	s.actor = actor
	return s
}

// others returns the running members besides the actor, in a random order.
func (s step) others() []*machine {
	others := filter(s.runningMembers(), func(m *machine) bool { return m != s.actor })
	s.random.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	return others
}

// do queues an action. It runs on a goroutine of its own, so it must not end the test
// or draw random numbers.
func (s step) do(action func()) { *s.actions = append(*s.actions, action) }

// finish runs the queued actions, and waits for them.
func (s step) finish() {
	var actions sync.WaitGroup
	for _, action := range *s.actions {
		actions.Go(action)
	}
	actions.Wait()
	*s.actions = nil
}

// inTurn makes moves whose actions run one after another, beside the rest of the step.
func (s step) inTurn(moves func(step)) {
	inner := s
	inner.actions = new([]func())
	moves(inner)
	s.do(func() {
		for _, action := range *inner.actions {
			action()
		}
	})
}

// then runs what is queued, and returns a later step with the same actor.
func (s step) then() step {
	s.finish()
	s.now++
	return s
}

// run queues a command that changes no file. It may succeed, or exit with one of codes.
func (s step) run(args []string, codes ...int) {
	if s.doomed {
		codes = append(codes, exitUnreachable, exitFailure)
	}
	s.do(func() { s.expect(s.actor.Try(args...), codes...) })
}

// command queues a command that makes writes, with the flags that all such commands take.
func (s step) command(args []string, stdin string, writes ...*write) {
	name := label(s.newName("w"))
	args = append(args, "-m", string(name))
	switch s.random.IntN(8) {
	case 0, 1:
		args = append(args, "--async")
	case 2:
		args = append(args, "--copies", "2")
	}
	for _, w := range writes {
		w.label = name
		s.oracle.begin(s.actor.Name, s.now, w)
	}
	codes := []int{exitMissing, exitRefused, exitUnreachable}
	if args[0] == "resolve" {
		codes = append(codes, exitFound)
	}
	if s.doomed {
		codes = append(codes, exitFailure)
	}
	s.do(func() {
		var result rig.Result
		if stdin == "" {
			result = s.actor.Try(args...)
		} else {
			result = s.actor.Feed(stdin, args...)
		}
		s.expect(result, codes...)
		for _, w := range writes {
			w.acknowledged = result.Code == 0
		}
	})
}

// script queues a shell script that makes a write. It may fail, as when its file has gone.
func (s step) script(script string, w *write) {
	s.oracle.begin(s.actor.Name, s.now, w)
	s.do(func() { w.acknowledged = s.actor.Shell(script).Code == 0 })
}

func (s step) oneIn(n int) bool { return s.random.IntN(n) == 0 }

// newName returns a prefix with a number that no other name has.
func (w *world) newName(prefix string) string {
	w.names++
	return fmt.Sprint(prefix, w.names)
}

// someEntry picks an entry of a kind under dir, as the actor sees it.
func (s step) someEntry(kind entryKind, dir viewPath) (found entry, ok bool) {
	entries, result := query[entry](s.world, s.actor, "ls", "-R", string(dir))
	s.expect(result, exitUnreachable)
	entries = filter(entries, func(e entry) bool { return e.Type == kind })
	if len(entries) == 0 {
		return entry{}, false
	}
	return pick(s.random, entries), true
}

// someZone favours the zone where gc has work to do.
func (s step) someZone() viewPath {
	return pick(s.random, []viewPath{keptZone, ruledZone, ruledZone})
}

// someDirectory picks a directory in a zone. It may not exist yet.
func (s step) someDirectory(zone viewPath) viewPath {
	dir, ok := s.someEntry(directory, zone)
	if !ok {
		return zone.join(s.newName("d"))
	}
	return dir.Path
}

// newFile picks a path in a zone that no file ever had.
func (s step) newFile(zone viewPath) viewPath { return s.someDirectory(zone).join(s.newName("f")) }

// someTarget picks a path to write. Most exist, so that members often meet on one file.
func (s step) someTarget(zone viewPath) viewPath {
	existing, ok := s.someEntry(file, zone)
	if !ok || s.oneIn(5) {
		return s.newFile(zone)
	}
	return existing.Path
}

// newNameFor picks another path for a file, with its stem and in its zone.
func (s step) newNameFor(path viewPath) viewPath {
	return s.someDirectory(path.zone()).join(s.newName(string(path.stem()) + "-"))
}

// someContent picks bytes to write. Half the time they were written before, since a
// home may wrongly count on blocks that it has freed or is freeing.
func (s step) someContent() content {
	earlier := filter(s.library.contents, func(c content) bool { return !c.isPatch() })
	if len(earlier) > 0 && s.oneIn(2) {
		return pick(s.random, earlier)
	}
	return s.newContent()
}

// newContent makes bytes of one chunk, or of several: no chunk is over 512 KiB.
func (s step) newContent() content {
	if s.oneIn(3) {
		return s.library.add((520<<10 + s.random.IntN(300<<10)) / cellSize)
	}
	return s.library.add(16 + s.random.IntN(500))
}

// source writes a content to a new file in the actor's directory, and returns its name.
func (s step) source(c content) string {
	name := s.newName(fmt.Sprintf("content%d.", c.id))
	must.Succeed(s.t, os.WriteFile(filepath.Join(s.actor.Dir, name), c.bytes, 0o644))
	return name
}

func pick[T any](random *rand.Rand, items []T) T { return items[random.IntN(len(items))] }

func filter[T any](items []T, wanted func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !wanted(item) })
}
