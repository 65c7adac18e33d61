//go:build linux

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"example.org/ivy/internal/testing/must"
	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

const (
	andrewScript = "internal/front/mount/testdata/andrew.sh"
	wideArea     = 80 * time.Millisecond
	// wideFiles is few because sshfs takes 3.5 s for each. Its time is in proportion to them.
	wideFiles = 60
)

// site is a shared directory, as several machines see it.
type site struct {
	machines []*machine
	mounts   []string
	// seed puts a local directory there, and fetch returns a local copy of one.
	// Neither goes through a mount, whose cache could hide a loss.
	seed  func(dir, name string)
	fetch func(name string) string
}

// spread adds n machines with a round trip of rtt between any two.
func (t *trial) spread(n int, rtt time.Duration) (all []*machine) {
	for i := range n {
		if name := string(rune('a' + i)); rtt == 0 {
			all = append(all, t.machine(name).withGit())
		} else {
			all = append(all, t.distant(name, rtt/4).withGit())
		}
	}
	if rtt > 0 {
		t.note("rtt", all[0].roundTrip(all[n-1], rtt).Seconds())
	}
	return all
}

func (t *trial) nativeSite() site {
	a := t.machine("a")
	return site{machines: []*machine{a}, mounts: []string{a.mkdir("mnt")}, fetch: func(name string) string { return a.path("mnt/" + name) }}
}

// loopbackSite is the least that a mount through go-fuse costs. It has the settings of that
// library's example.
func (t *trial) loopbackSite() site {
	a, cached := t.machine("a"), time.Second
	must.Get(fs.Mount(a.mkdir("mnt"), must.Get(fs.NewLoopbackRoot(a.mkdir("disk"))), &fs.Options{
		AttrTimeout: &cached, EntryTimeout: &cached, NullPermissions: true,
		MountOptions: fuse.MountOptions{DirectMount: true},
	}))
	return site{machines: []*machine{a}, mounts: []string{a.path("mnt")}, fetch: func(name string) string { return a.path("disk/" + name) }}
}

func (t *trial) ivySite(members int, rtt time.Duration, flags ...string) (s site) {
	s.machines = t.spread(members, rtt)
	first, last := s.machines[0].owns(), s.machines[members-1]
	for _, m := range s.machines[1:] {
		m.joins(first)
	}
	for _, m := range s.machines {
		await(100*time.Millisecond, func() bool { return m.links() == members-1 })
		s.mounts = append(s.mounts, m.mkdir("mnt"))
		m.ivy(append([]string{"mount", m.path("mnt")}, flags...)...)
	}
	s.seed = func(dir, name string) { first.ivy("put", dir, "/"+name) }
	unmount := sync.OnceFunc(func() {
		for _, m := range s.machines {
			m.ivy("unmount", m.path("mnt"))
		}
		last.ivy("sync")
	})
	s.fetch = func(name string) string {
		unmount()
		last.ivy("get", "/"+name, "fetched/"+name)
		return last.path("fetched/" + name)
	}
	return s
}

func (m *machine) links() (n int) {
	for _, p := range ivyJSON[struct{ Connected bool }](m, "peer", "ls") {
		if p.Connected {
			n++
		}
	}
	return n
}

func (t *trial) sshfsSite(clients int, rtt time.Duration) (s site) {
	all := t.spread(clients+1, rtt)
	server, key := all[0], all[0].sshServe()
	s.machines = all[1:]
	for _, m := range s.machines {
		s.mounts = append(s.mounts, m.sshfs(server, key))
	}
	s.fetch = func(name string) string { return server.path("export/" + name) }
	s.seed = func(dir, name string) { server.run("cp", "-r", dir, s.fetch(name)) }
	return s
}

// andrew has each writer work in a directory of its own, and times the slowest.
func (t *trial) andrew(s site, writers int, source string) {
	script := must.Get(filepath.Abs(andrewScript))
	t.time("andrew", func() {
		var wg sync.WaitGroup
		for i, m := range s.machines[:writers] {
			wg.Go(func() {
				phases := m.run("sh", script, source, s.mounts[i]+"/"+m.Name)
				fmt.Fprintf(os.Stderr, "  %s, in ms: %s\n", t.Side, phases)
			})
		}
		wg.Wait()
	})
	for _, m := range s.machines[:writers] {
		dir := s.fetch(m.Name)
		must.Do(sameFiles(dir, source))
		m.run("git", "-C", dir, "fsck", "--no-progress")
		expect("what is left to commit", m.run("git", "-C", dir, "status", "--porcelain"), "")
	}
}

func (t *trial) andrewLocal(s site) { t.andrew(s, 1, t.source("cmd/go/", t.scaled(1583, 10))) }

func (t *trial) andrewWide(s site, writers int) {
	t.andrew(s, writers, t.source("encoding/", t.scaled(wideFiles, 2)))
}

// repository has a bare git repository on the mount, and work trees on local disks.
func (t *trial) repository(s site) {
	a, b, source := s.machines[0], s.machines[1], t.source("encoding/", t.scaled(251, 6))
	a.run("cp", "-r", source, "work")
	a.run("git", "init", "-q", "work")
	a.run("git", "-C", "work", "add", "-Af")
	a.run("git", "-C", "work", "commit", "-qm", "all")
	a.run("git", "-C", "work", "gc", "-q")
	a.run("git", "clone", "-q", "--bare", "work", "bare")
	b.run("git", "clone", "-q", a.path("bare"), "work")
	s.seed(a.path("bare"), "repo")
	names, edits := must.Get(files(source)), t.scaled(38, 1)
	for i := range edits {
		name := "work/" + names[i*len(names)/edits]
		a.write(name, string(must.Get(os.ReadFile(a.path(name))))+"// edited\n")
	}
	t.time("commit", func() {
		a.run("git", "-C", "work", "commit", "-qam", "edit")
		a.run("git", "-C", "work", "push", "-q", s.mounts[0]+"/repo", "main")
	})
	t.time("update", func() { b.run("git", "-C", "work", "pull", "-q", "--ff-only", s.mounts[1]+"/repo", "main") })
	must.Do(sameFiles(b.path("work"), a.path("work")))
}
