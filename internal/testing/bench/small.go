//go:build linux

package main

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"

	"example.org/ivy/internal/testing/must"
)

const appendedLines, sqliteCommits = 20_000, 1000

func appendRow() row {
	const work = "20,000 appends of 86 bytes"
	return row{name: "append", about: "bytes stored for each small append; reading the result", once: true, sides: []side{
		{name: "ivy", run: appendByCommand}, {name: "ivy mount", run: appendOnMount},
	}, lines: []line{
		{work: work + ", by command: bytes stored for each", figure: "stored", peers: []string{}, unit: plain, target: bound{limit: 2000}},
		{work: work + ", on the mount: bytes stored for each", side: "ivy mount", figure: "stored", peers: []string{}, unit: plain, target: bound{limit: 2000}},
		{work: "Read that file, against one put whole", figure: "read", peers: []string{}, target: bound{limit: 2, side: "ivy", figure: "whole"}},
		{work: "Read 64 MiB patched all over, against one put whole", side: "ivy mount", figure: "read", peers: []string{}, target: bound{limit: 2, side: "ivy mount", figure: "whole"}},
	}}
}

// hexText returns n random hexadecimal digits, which compress to about half.
func hexText(r *rand.Rand, n int) string {
	var b strings.Builder
	for b.Len() < n {
		fmt.Fprintf(&b, "%016x", r.Uint64())
	}
	return b.String()[:n]
}

// logLines writes the lines to the local file "log", and returns how many there are.
func (t *trial) logLines(m *machine) int {
	n, r := t.scaled(appendedLines, 100), rand.New(rand.NewPCG(1, 2))
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, "%08d %s\n", i, hexText(r, 76))
	}
	m.write("log", b.String())
	return n
}

// storeSize stops the daemon, so that the index is written, and returns the bytes of the store.
func (m *machine) storeSize() (size float64) {
	m.ivy("daemon", "stop")
	must.Do(filepath.WalkDir(m.path("home/store"), func(_ string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			size += float64(must.Get(d.Info()).Size())
		}
		return err
	}))
	return size
}

func appendByCommand(t *trial) {
	a := t.machine("a").owns()
	n, before := t.logLines(a), a.storeSize()
	a.run("sh", "-ec", `while read -r line; do echo "$line" | ivy put --append - /log; done <log`)
	t.note("stored", (a.storeSize()-before)/float64(n))
	t.readBesideWhole(a, "log")
}

func appendOnMount(t *trial) {
	a := t.machine("a").owns()
	n, before := t.logLines(a), a.storeSize()
	a.onMount(func() { a.run("sh", "-ec", `while read -r line; do echo "$line" >>mnt/log; done <log`) })
	t.note("stored", (a.storeSize()-before)/float64(n))
	expect("the log", a.ivy("cat", "/log"), a.run("cat", "log"))
	t.patchAllOver(a)
}

func (m *machine) onMount(work func()) {
	m.ivy("mount", m.mkdir("mnt"))
	work()
	m.ivy("unmount", m.path("mnt"))
}

// patchAllOver writes into every chunk of a file, which leaves it in the smallest pieces.
func (t *trial) patchAllOver(a *machine) {
	const step = 64 << 10
	data := make([]byte, t.scaled(64<<20, 1<<20))
	must.Get(rand.NewChaCha8([32]byte{}).Read(data))
	a.ivy("put", a.write("patched", string(data)), "/patched")
	a.onMount(func() {
		f := must.Get(os.OpenFile(a.path("mnt/patched"), os.O_WRONLY, 0))
		for at := step / 2; at < len(data); at += step {
			data[at]++
			must.Get(f.WriteAt(data[at:at+1], int64(at)))
		}
		must.Do(f.Close())
	})
	a.write("patched", string(data))
	t.readBesideWhole(a, "patched")
}

// readBesideWhole times reading a file of the view, and its local namesake once that is put whole.
func (t *trial) readBesideWhole(a *machine, name string) {
	const runs = 21
	a.ivy("put", name, "/whole")
	a.ivy("daemon", "stop") // so that both are looked up in the index on the disk
	for figure, path := range map[string]string{"read": "/" + name, "whole": "/whole"} {
		a.run("sh", "-ec", `ivy cat "$1" | cmp - "$2"`, "sh", path, name)
		t.each(figure, runs, 0, func(int) { a.run("sh", "-ec", `ivy cat "$1" >/dev/null`, "sh", path) })
	}
}

func sqliteRow() row {
	r := row{name: "sqlite", about: "1,000 commits of SQLite on a mount", needs: []string{"sqlite3"}}
	for _, mode := range []struct{ pragma, name string }{{"delete", "rollback journal"}, {"wal", "WAL"}} {
		ivy, peer := "ivy "+mode.pragma, "sshfs "+mode.pragma
		r.sides = append(r.sides,
			side{name: ivy, run: func(t *trial) { t.ivySQLite(mode.pragma) }},
			side{name: peer, run: func(t *trial) { t.sshfsSQLite(mode.pragma) }})
		work := "SQLite on the mount, 1,000 commits, " + mode.name
		r.lines = append(r.lines,
			line{work: work, side: ivy, figure: "commits", peers: []string{peer}, target: times(0.8, peer)},
			line{work: work + ": bytes stored for each", side: ivy, figure: "stored", peers: []string{}, unit: plain, target: bound{limit: 40_000}})
	}
	return r
}

func (t *trial) ivySQLite(journal string) {
	a := t.machine("a").owns()
	before := a.storeSize()
	var n int
	a.onMount(func() { n = t.commitRows(a, a.path("mnt"), journal) })
	t.note("stored", (a.storeSize()-before)/float64(n))
	a.ivy("get", "/db", "db")
	a.expectRows("db", n)
}

func (t *trial) sshfsSQLite(journal string) {
	s := t.sshfsSite(1, 0)
	n := t.commitRows(s.machines[0], s.mounts[0], journal)
	s.machines[0].expectRows(s.fetch("db"), n)
}

// commitRows inserts rows into a new database in dir, one a transaction, and returns how many.
func (t *trial) commitRows(m *machine, dir, journal string) int {
	n, r := t.scaled(sqliteCommits, 10), rand.New(rand.NewPCG(3, 4))
	var script strings.Builder
	fmt.Fprintf(&script, "pragma journal_mode=%s;\npragma synchronous=full;\ncreate table t(id integer primary key, body text);\n", journal)
	for range n {
		fmt.Fprintf(&script, "insert into t(body) values('%s');\n", hexText(r, 200))
	}
	m.write("commits.sql", script.String())
	t.time("commits", func() { expect("the journal mode", m.run("sqlite3", "-bail", dir+"/db", ".read commits.sql"), journal) })
	return n
}

func (m *machine) expectRows(db string, n int) {
	expect("the database", m.run("sqlite3", db, "pragma integrity_check; select count(*) from t"), fmt.Sprint("ok\n", n))
}
