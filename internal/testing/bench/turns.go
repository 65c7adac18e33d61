//go:build linux

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"example.org/ivy/internal/testing/must"
)

// turnsRow is the worst case for delegations. Mounts with --sync take none.
func turnsRow() row {
	r := row{name: "turns", about: "two members take turns in one directory"}
	for _, c := range []struct {
		where string
		rtt   time.Duration
		turns int
	}{{"", 0, 400}, {" at 80 ms", wideArea, 16}} {
		own, peer := "ivy"+c.where, "ivy --sync"+c.where
		r.sides = append(r.sides,
			side{name: own, run: func(t *trial) { t.turns(t.ivySite(2, c.rtt), c.turns) }},
			side{name: peer, run: func(t *trial) { t.turns(t.ivySite(2, c.rtt, "--sync"), c.turns) }})
		work := fmt.Sprintf("Two members take %d turns in one directory%s", c.turns, c.where)
		r.lines = append(r.lines, line{work: work, side: own, figure: "turns", peers: []string{peer}, target: times(1.1, peer)})
	}
	return r
}

// turns has each member read what the other has just written, and then create 1, 2, 4 or 8
// files. A turn of one length could suit the rule by which delegations are granted.
func (t *trial) turns(s site, turns int) {
	must.Do(os.Mkdir(s.mounts[0]+"/shared", 0o755))
	var all, last []string
	t.time("turns", func() {
		for turn := range t.scaled(turns, 4) {
			dir := s.mounts[turn%2] + "/shared"
			expectOwnNames(dir, last)
			last = nil
			for i := range 1 << (turn / 2 % 4) {
				name := fmt.Sprint(turn, "-", i)
				must.Do(os.WriteFile(filepath.Join(dir, name), []byte(name), 0o644))
				last = append(last, name)
			}
			all = append(all, last...)
		}
	})
	expectOwnNames(s.fetch("shared"), all)
}

// expectOwnNames checks that each file holds its name.
func expectOwnNames(dir string, names []string) {
	for _, name := range names {
		expect("the other member's file", string(must.Get(os.ReadFile(filepath.Join(dir, name)))), name)
	}
}
