package chaos

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
)

// movesPerFlip is how many moves are made while one machine is damaged.
const movesPerFlip = 4

// rotMoves leave out what gives up copies on purpose, since damage to the last copy of a
// block cannot be healed.
var rotMoves = slices.Concat(commandWrites, []move{
	{"cat", 8, cat},
	{"resolve", 2, resolve},
	{"restore", 3, restore},
	{"pin", 3, pin},
	{"gc", 4, gcAmidRot},
	{"sync", 2, syncNow},
	{"folder", 8, writeInFolder},
	{"offline", 4, goOffline},
	{"kill", 4, kill},
	{"kill-writer", 4, killWriter},
	{"recover", 6, recoverOne},
})

// gcAmidRot is rightly refused while a record that says what to keep is damaged.
func gcAmidRot(s step) { s.gc(exitFailure) }

// TestChaosWithRot flips bytes in the segments of one machine after another, while the
// members work. No command repairs anything.
func TestChaosWithRot(t *testing.T) {
	chosen := false
	flag.Visit(func(given *flag.Flag) { chosen = chosen || given.Name == "seed" || given.Name == "seeds" })
	if !chosen {
		t.Run("seed=1", func(t *testing.T) { playWithRot(t, 1) })
		return
	}
	playAll(t, playWithRot)
}

func playWithRot(t *testing.T, seed seed) {
	l := layoutOf(seed)
	l.members = l.members[:3]
	l.members[2].lazy = false // so that the owner's copy is never the only one
	l.nodes = max(l.nodes, 1)
	w := newWorld(t, seed, l)
	for _, m := range w.machines() {
		m.Run("config", "set", "scrub.every", "500ms")
	}
	for range movesPerFlip {
		w.makeMove(commandWrites)
	}
	// Each machine has its turn, from one that the seed picks.
	machines := w.machines()
	for turn := range max(*stepCount/15, len(machines)) {
		if !w.comeToRest() {
			break
		}
		victim := machines[(int(seed%16)+turn)%len(machines)]
		damaged := w.nextStep().flipBytes(victim)
		for range movesPerFlip {
			w.makeMove(rotMoves)
		}
		w.awaitHealing(victim, damaged)
	}
	for _, fault := range w.inspect() {
		t.Error(fault)
	}
}

// flipBytes damages a machine's segments under its running daemon, and returns their paths.
func (s step) flipBytes(m *machine) (damaged []string) {
	var paths []string
	for _, pattern := range []string{"*.seg", "*.cache", "*.lent"} {
		found, err := filepath.Glob(filepath.Join(m.Home(), "store", "*", pattern))
		must.Succeed(s.t, err)
		paths = append(paths, found...)
	}
	for range 1 + s.random.IntN(6) {
		path, through := pick(s.random, paths), s.random.Float64()
		// Most bytes are content, so half the flips aim at an end, where records and refs are.
		if s.oneIn(2) {
			through = pick(s.random, []float64{through / 200, 1 - through/200})
		}
		err := flipByte(path, through)
		if errors.Is(err, fs.ErrNotExist) { // it was healed or evicted just now
			continue
		}
		must.Succeed(s.t, err)
		s.lab.Note(fmt.Sprintf("# flipped a byte at %.5f of %s", through, path))
		damaged = append(damaged, path)
	}
	return damaged
}

// flipByte changes the byte that lies this far through a file, from 0 to 1.
func flipByte(path string, through float64) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	// An open segment is padded with zeros, which hold nothing yet.
	size := len(data)
	for size > 0 && data[size-1] == 0 {
		size--
	}
	if size == 0 {
		return fs.ErrNotExist
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	at := min(int(through*float64(size)), size-1)
	_, err = file.WriteAt([]byte{^data[at]}, int64(at))
	return errors.Join(err, file.Close())
}

// awaitHealing brings all machines back, and then only watches: until a whole pass has
// run, and the machine reports no damage.
func (w *world) awaitHealing(m *machine, damaged []string) {
	for _, other := range w.machines() {
		w.recover(other)
	}
	since := time.Now()
	w.eventually(func() []fault {
		statuses, result := query[status](w, m, "status")
		if len(statuses) != 1 || statuses[0].ScrubFaults > 0 || statuses[0].LastScrub.Before(since) {
			return []fault{{unclean, fmt.Sprintf("%s has not healed %v: %s\n%s", m.Name, damaged, result, result.Stdout)}}
		}
		return nil
	})
	w.checkHome(m)
}
