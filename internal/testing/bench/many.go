//go:build linux

package main

import (
	"fmt"
	"strings"
)

const tinyCount, million = 300_000, 1_000_000

func tinyRow() row {
	return row{name: "tiny", about: "store 300,000 tiny files", sides: []side{
		{name: "ivy", run: ivyTiny}, {name: "restic", run: resticTiny},
	}, lines: []line{{work: "Store 300,000 tiny files", figure: "store", target: times(0.8, "restic")}}}
}

func ivyTiny(t *trial) {
	a, n := t.machine("a").owns(), t.scaled(tinyCount, 100)
	a.tinyFiles(n)
	t.time("store", func() { a.ivy("put", "many", "/many") })
	a.hasTinyFiles(n)
}

func resticTiny(t *trial) {
	a := t.machine("a")
	a.tinyFiles(t.scaled(tinyCount, 100))
	a.run("restic", "init", "-q")
	t.time("store", func() { a.resticBackup(a.path("many")) })
}

// hasTinyFiles checks the view for what [machine.tinyFiles] has made.
func (m *machine) hasTinyFiles(n int) {
	expect("the count of names", fmt.Sprint(strings.Count(m.ivy("ls", "-R", "/many"), "\n")+1), fmt.Sprint(n+(n+999)/1000))
	expect("the last file", m.ivy("cat", "/many/"+numbered(n-1)), fmt.Sprint("file ", n-1))
}

func millionRow() row {
	r := row{name: "million", about: "peak memory with 1,000,000 tiny files", once: true, sides: []side{
		{name: "ivy", run: ivyMillion}, {name: "ivy folder", run: ivyMillionInFolder},
	}}
	for _, l := range []line{
		{work: "put, and its snapshot", figure: "put"},
		{work: "another member takes them in", figure: "take"},
		{work: "check", figure: "check"},
		{work: "rm -r, and its snapshot", figure: "rm"},
		{work: "folder add, and a rescan", figure: "folder", side: "ivy folder"},
	} {
		l.work = "Peak memory, 1,000,000 files: " + l.work
		l.peak, l.unit, l.target, l.peers = true, mebibytes, bound{limit: 300 << 20}, []string{}
		r.lines = append(r.lines, l)
	}
	return r
}

// ivyMillion keeps one daemon for all of a's work, so what one step leaves behind counts in
// the next.
func ivyMillion(t *trial) {
	a, n := t.machine("a").owns(), t.scaled(million, 100)
	b := t.machine("b").joins(a)
	b.ivy("daemon", "stop")
	a.tinyFiles(n)
	t.time("put", func() {
		a.ivy("put", "--async", "many", "/many")
		a.storeSnapshot()
	})
	t.time("take", func() {
		b.ivy("sync", "--timeout", "10m")
		b.ivy("stat", "/many")
		b.ivy("daemon", "stop") // which stores the snapshot
	})
	b.hasTinyFiles(n)
	b.ivy("daemon", "stop")
	t.time("check", func() { a.ivy("check") })
	t.time("rm", func() {
		a.ivy("rm", "--async", "-r", "/many")
		a.storeSnapshot()
	})
	expect("the root", a.ivy("ls", "/"), "")
}

func ivyMillionInFolder(t *trial) {
	a, n := t.machine("a").owns(), t.scaled(million, 100)
	a.tinyFiles(n)
	t.time("folder", func() {
		a.ivy("folder", "add", a.path("many"), "/many")
		a.ivy("sync")
	})
	a.hasTinyFiles(n)
}
