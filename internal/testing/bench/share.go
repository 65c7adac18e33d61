//go:build linux

package main

import (
	"fmt"
	"os"
	"time"

	"example.org/ivy/internal/testing/must"
)

func (t *trial) join(b *machine, want string, work func()) {
	t.time("join", work)
	must.Do(sameFiles(b.path("out"), want))
}

func (t *trial) ivyJoin(dir string) (a, b *machine) {
	a, b = t.machine("a"), t.machine("b")
	t.ivyJoinFrom(a, b, dir)
	return a, b
}

// ivyJoinFrom times the joiner from an empty home with no daemon.
func (t *trial) ivyJoinFrom(a, b *machine, dir string) {
	a.owns().ivy("put", dir, "/data")
	ticket := a.ivy("invite")
	t.join(b, dir, func() {
		b.ivy("join", "--name", "b", ticket)
		b.ivy("get", "/data", "out")
	})
}

// update notes what crosses the wire to bring b's copy of BIG up to date.
func (t *trial) update(b *machine, work func(inserted string)) {
	inserted, before := t.inserted(), t.wire()
	work(inserted)
	t.note("sent", t.wire()-before)
	must.Do(sameFiles(b.path("out"), inserted))
}

func ivyJoinBig(t *trial) {
	a, b := t.ivyJoin(t.big())
	t.update(b, func(inserted string) {
		a.ivy("put", inserted, "/data")
		b.ivy("get", "/data", "out")
	})
}

func gitJoin(t *trial) {
	url, b := t.machine("a").withGit().gitServe(t.tree()), t.machine("b").withGit()
	t.join(b, t.tree(), func() { b.run("git", "clone", "-q", url, "out") })
}

func (t *trial) rsyncJoin(dir string) (url string, b *machine) {
	a, b := t.machine("a"), t.machine("b")
	return t.rsyncJoinFrom(a, b, dir), b
}

func (t *trial) rsyncJoinFrom(a, b *machine, dir string) (url string) {
	url = a.rsyncServe(dir)
	t.join(b, dir, func() { b.run("rsync", "-a", url, "out") })
	return url
}

// ownBig returns a directory with BIG that the trial may change.
func (t *trial) ownBig() string { return linkBig(t.big(), must.Get(os.MkdirTemp("", ""))) }

func rsyncJoinBig(t *trial) {
	dir := t.ownBig()
	url, b := t.rsyncJoin(dir)
	t.update(b, func(inserted string) {
		linkBig(inserted, dir)
		b.run("rsync", "-a", url, "out")
	})
}

func (t *trial) syncthingJoin(dir string) (a, b *syncthing) {
	a, b = t.syncthingPair(dir, true)
	want := totalOf(dir)
	t.join(b.machine, dir, func() {
		b.resume()
		b.reaches(want)
	})
	return a, b
}

func syncthingJoinBig(t *trial) {
	dir := t.ownBig()
	a, b := t.syncthingJoin(dir)
	t.update(b.machine, func(inserted string) {
		linkBig(inserted, dir)
		a.post("db/scan?folder=f")
		await(100*time.Millisecond, func() bool {
			info, err := os.Stat(b.path("out/big"))
			return err == nil && info.Size() > t.bigSize()
		})
	})
}

// kuboJoin pins first: a plain get fetches one small file at a time.
func (t *trial) kuboJoin(dir string) {
	a, b := t.machine("a").withKubo(), t.machine("b").withKubo()
	cid := a.kuboAdd(dir)
	a.kuboServe()
	b.kuboServe()
	addr := "/ip4/" + a.Addr + "/tcp/4001/p2p/" + a.run("ipfs", "id", "-f", "<id>")
	t.join(b, dir, func() {
		b.run("ipfs", "swarm", "connect", addr)
		b.run("ipfs", "pin", "add", cid)
		b.run("ipfs", "get", "--progress=false", "-o", "out", cid)
	})
}

// changes times small edits of a file on a, until carry has read each on the other side.
func (t *trial) changes(n int, a *machine, file string, carry func(text string) (read string)) {
	// Syncthing rests for 250 ms after each update of its index.
	t.each("change", n, 300*time.Millisecond, func(i int) {
		text := fmt.Sprint("change ", i)
		a.write(file, text)
		expect("the changed file", carry(text), text)
	})
}

func ivyChange(t *trial) {
	a := t.machine("a").owns()
	a.ivy("put", t.tree(), "/data")
	b := t.machine("b").joins(a)
	t.changes(7, a, "note", func(string) string {
		a.ivy("put", "note", "/data/note")
		return b.ivy("cat", "/data/note")
	})
}

func gitChange(t *trial) {
	a, b := t.machine("a").withGit(), t.machine("b").withGit()
	a.run("cp", "-rl", t.tree(), "work")
	a.write("work/note", "")
	b.run("git", "clone", "-q", a.gitServe(a.path("work")), "out")
	time.Sleep(time.Second) // git reads again every file that is as new as its index
	b.run("git", "-C", "out", "status")
	t.changes(7, a, "work/note", func(string) string {
		a.git(a.path("work"), "commit", "-qm", "note", "note")
		b.run("git", "-C", "out", "pull", "-q", "--ff-only")
		return string(must.Get(os.ReadFile(b.path("out/note"))))
	})
}

func (t *trial) syncthingChange(n int, tuned bool) {
	dir := must.Get(os.MkdirTemp("", ""))
	must.Do(os.WriteFile(dir+"/note", []byte("first"), 0o644))
	a, b := t.syncthingPair(dir, tuned)
	b.resume()
	b.holds(dir)
	must.Do(os.Symlink(dir, a.path("work")))
	t.changes(n, a.machine, "work/note", func(text string) string {
		var read []byte
		await(2*time.Millisecond, func() bool {
			read, _ = os.ReadFile(b.path("out/note")) // it is gone for a moment while it is replaced
			return string(read) == text
		})
		return string(read)
	})
}
