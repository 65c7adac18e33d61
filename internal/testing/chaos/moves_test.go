package chaos

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// move is one kind of thing that happens. One that finds nothing to act on does nothing.
type move struct {
	name string
	// weight is how often it is picked, against the others.
	weight int
	make   func(step)
}

// commandWrites change files with one command.
var commandWrites = []move{
	{"put", 16, put},
	{"append", 5, appendTo},
	{"patch", 4, patch},
	{"mkdir", 1, mkdir},
	{"mv", 3, moveFile},
	{"mv-dir", 1, moveDirectory},
	{"cp", 3, copyFile},
	{"ln", 2, link},
	{"rm", 3, remove},
	{"chmod", 1, chmod},
	{"batch", 2, batch},
}

// soloMoves need one member, so that several members can make one each at the same time.
var soloMoves = slices.Concat(commandWrites, []move{
	{"cat", 6, cat},
	{"resolve", 4, resolve},
	{"restore", 4, restore},
	{"revert", 3, revert},
	{"pin", 2, pin},
	{"unpin", 2, unpin},
	{"drop", 7, drop},
	{"gc", 7, gc},
	{"sync", 2, syncNow},
})

var allMoves = slices.Concat(soloMoves, []move{
	{"folder", 8, writeInFolder},
	{"folder-save", 3, saveInFolder},
	{"folder-append", 2, appendInFolder},
	{"folder-restore", 1, restoreFolder},
	{"mount", 8, writeOnMount},
	{"mount-save", 3, saveOnMount},
	{"mount-kill", 1, killWithFileOpen},
	{"together", 8, together},
	{"apart", 4, writeApart},
	{"gc-race", 4, gcBesidePutAndDrop},
	{"drop-race", 2, dropEverywhere},
	{"transparent", 1, toggleTransparent},
	{"pause", 2, pause},
	{"offline", 4, goOffline},
	{"kill", 2, kill},
	{"kill-writer", 2, killWriter},
	{"freeze", 1, freeze},
	{"recover", 10, recoverOne},
	{"derive", 1, derive},
	{"remove-member", 1, removeMember},
	{"change-members", 3, changeMembers},
	{"name-admin", 1, nameAdmin},
	{"hand-over", 1, handOver},
	{"old-backup", 2, oldBackup},
})

// makeMove makes the next step.
func (w *world) makeMove(moves []move) {
	s := w.nextStep()
	chosen := s.choose(moves)
	w.lab.Note(fmt.Sprintf("# step %d: %s", w.now, chosen.name))
	chosen.make(s)
	s.finish()
}

// choose picks a move by weight. If -without names it, the move does nothing.
func (s step) choose(moves []move) move {
	var lots []move
	for _, m := range moves {
		lots = append(lots, slices.Repeat([]move{m}, m.weight)...)
	}
	chosen := pick(s.random, lots)
	if slices.Contains(strings.Split(*without, ","), chosen.name) {
		chosen.make = func(step) {}
	}
	return chosen
}

// together has every running member make a move at the same time.
func together(s step) {
	for _, member := range s.runningMembers() {
		s.choose(soloMoves).make(s.by(member))
	}
}

// pause leaves time for what daemons do by themselves, such as evicting from the cache.
func pause(s step) {
	s.do(func() { time.Sleep(1200 * time.Millisecond) })
}
