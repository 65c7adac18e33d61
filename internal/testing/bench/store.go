//go:build linux

package main

import (
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"example.org/ivy/internal/testing/must"
)

// list times a command that must print every name in a directory of TREE.
func (t *trial) list(m *machine, runs int, args ...string) {
	var out string
	t.each("ls", runs, 0, func(int) { out = m.run(args...) })
	for _, e := range must.Get(os.ReadDir(t.tree() + "/" + listed)) {
		if !strings.Contains(out, e.Name()) {
			fail("%s does not list %s", args[0], e.Name())
		}
	}
}

func (t *trial) extract(m *machine, want string, work func(out string)) {
	t.time("extract", func() { work(m.path("out")) })
	must.Do(sameFiles(m.path("out"), want))
}

// ivyDisk counts what Ivy puts off as well. It stops the daemon.
func (m *machine) ivyDisk() float64 {
	m.storeSnapshot()
	m.ivy("daemon", "stop")
	return diskUsed(m.path("home"))
}

func ivyTree(t *trial) {
	a, tree := t.machine("a").owns(), t.tree()
	stored := t.time("store", func() { a.ivy("put", tree, "/data") })
	later := t.time("snapshot", a.storeSnapshot)
	t.figures["settled"] = []sample{{Value: stored.Value + later.Value, Peak: max(stored.Peak, later.Peak)}}
	log := a.ivy("log")
	t.each("again", 5, 0, func(int) { a.ivy("put", tree, "/data") })
	expect("the log after storing the same again", a.ivy("log"), log)
	t.list(a, 30, "ivy", "ls", "/data/"+listed)
	t.extract(a, tree, func(out string) { a.ivy("get", "/data", out) })
	t.note("disk", a.ivyDisk())
}

func ivyBig(t *trial) {
	a, big, inserted := t.machine("a").owns(), t.big(), t.inserted()
	t.time("store", func() { a.ivy("put", big, "/data") })
	t.extract(a, big, func(out string) { a.ivy("get", "/data", out) })
	before := a.ivyDisk()
	a.ivy("put", inserted, "/data")
	t.note("insert", a.ivyDisk()-before)
	a.ivy("get", "/data", "out")
	must.Do(sameFiles(a.path("out"), inserted))
}

func (t *trial) gitStore(a *machine, dir string) {
	t.time("store", func() { a.gitCommit(dir) })
	t.extract(a, dir, func(string) { a.git(a.mkdir("out"), "checkout-index", "-a") })
}

func gitTree(t *trial) {
	a, tree := t.machine("a").withGit(), t.tree()
	a.git(tree, "init", "-q")
	t.gitStore(a, tree)
	t.each("again", 5, 0, func(int) {
		a.git(tree, "add", "-Af")
		// With nothing to commit, git exits 1.
		a.finish(a.command("git", "-C", tree, "--git-dir", a.path("repo"), "--work-tree", tree, "commit", "-qm", "again"), 1)
	})
	t.list(a, 30, "git", "--git-dir", "repo", "ls-tree", "--name-only", "HEAD:"+listed)
	t.note("disk", diskUsed(a.path("repo")))
	a.git(tree, "gc", "-q")
	t.note("packed", diskUsed(a.path("repo")))
}

func gitBig(t *trial) {
	a, big := t.machine("a").withGit(), t.big()
	a.git(big, "init", "-q")
	a.git(big, "config", "core.compression", "0")
	t.gitStore(a, big)
}

// resticBackup gives every snapshot the same paths, so that the last is its parent.
func (m *machine) resticBackup(dir string) {
	c := m.command("restic", "backup", "-q", "--no-scan", ".")
	c.Dir = dir
	m.finish(c, 0)
}

func (t *trial) resticStore(dir string) *machine {
	a := t.machine("a")
	a.run("restic", "init", "-q")
	t.time("store", func() { a.resticBackup(dir) })
	t.note("disk", diskUsed(a.path("restic")))
	t.extract(a, dir, func(out string) { a.run("restic", "restore", "-q", "latest", "--target", out) })
	return a
}

func resticTree(t *trial) {
	a := t.resticStore(t.tree())
	t.time("again", func() { a.resticBackup(t.tree()) })
	t.list(a, 1, "restic", "ls", "--no-lock", "latest", "/"+listed)
}

func resticBig(t *trial) {
	a := t.resticStore(t.big())
	before := diskUsed(a.path("restic"))
	a.resticBackup(t.inserted())
	t.note("insert", diskUsed(a.path("restic"))-before)
	a.prints(must.Get(os.Open(t.inserted()+"/big")), "restic", "dump", "--no-lock", "latest", "/big")
}

// prints checks a command's output, however long.
func (m *machine) prints(want io.Reader, args ...string) {
	got, wanted, c := sha256.New(), sha256.New(), m.command(args...)
	c.Stdout = got
	m.finish(c, 0)
	must.Get(io.Copy(wanted, want))
	expect("the hash of what "+args[0]+" printed", fmt.Sprintf("%x", got.Sum(nil)), fmt.Sprintf("%x", wanted.Sum(nil)))
}

// kuboStore runs no daemon, whose HTTP interface would slow it down.
func (t *trial) kuboStore(dir string) (a *machine, cid string) {
	a = t.machine("a").withKubo()
	t.time("store", func() { cid = a.kuboAdd(dir) })
	t.note("disk", diskUsed(a.path("kubo")))
	t.extract(a, dir, func(out string) { a.run("ipfs", "get", "--progress=false", "-o", out, cid) })
	return a, cid
}

func kuboTree(t *trial) {
	a, cid := t.kuboStore(t.tree())
	a.kuboServe()
	t.list(a, 15, "ipfs", "ls", "--size=false", "--resolve-type=false", cid+"/"+listed)
}

func kuboBig(t *trial) { t.kuboStore(t.big()) }

func (t *trial) copy(dir string) {
	a := t.machine("a")
	t.time("store", func() {
		a.run("cp", "-r", "--reflink=never", dir, "out")
		a.run("sync", "-f", "out")
	})
	must.Do(sameFiles(a.path("out"), dir))
}

func (t *trial) idle(figure string) {
	time.Sleep(time.Duration(t.scaled(10, 1)) * time.Second)
	t.note(figure, t.memory("VmRSS"))
}

func ivyMemory(t *trial) {
	a := t.machine("a").owns()
	a.ivy("put", t.tree(), "/data")
	t.idle("idle")
	put := a.command("ivy", "put", "-", "/huge")
	put.Stdin = random(3, 4*t.bigSize())
	stored := t.time("huge-store", func() { a.finish(put, 0) })
	read := t.time("huge-read", func() { a.prints(random(3, 4*t.bigSize()), "ivy", "cat", "/huge") })
	t.note("huge", max(stored.Peak, read.Peak))
}

func syncthingMemory(t *trial) {
	a := newSyncthing(t.machine("a"))
	a.start(t.tree(), newSyncthing(t.machine("b")), false, true)
	t.idle("idle")
}
