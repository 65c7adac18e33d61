package mount

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"testing"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// waits reports whether a change that do makes is one that has to wait for other members.
func (m *member) waits(do func()) bool {
	owed := &m.set.at(m.dir).fs.owed
	before := owed.Load()
	do()
	return owed.Load() != before
}

// takeOver writes in dir until that needs no wait. What follows at once is held back for a moment,
// so that only a recall brings it.
func (m *member) takeOver(dir string) {
	m.Helper()
	must.Eventually(m.TB, "a delegation of "+dir, func() bool {
		return !m.waits(func() { m.write(dir+"/busy", "x") })
	})
}

// neverTakesOver checks that each of many writes in dir waits.
func (m *member) neverTakesOver(dir string) {
	m.Helper()
	for range 30 {
		if !m.waits(func() { m.write(dir+"/busy", "x") }) {
			m.Fatalf("%s was delegated", dir)
		}
	}
}

// delegatedCases each start with a that holds dir, in which b's kernel has cached sub/f.
var delegatedCases = map[string]func(a, b *member, dir string){
	"read": func(a, b *member, dir string) {
		a.write(dir+"/sub/f", "newer")
		b.has(dir+"/sub/f", "newer")
	},
	"remove": func(a, b *member, dir string) {
		must.Do(os.Remove(a.path(dir + "/sub/f")))
		b.lacks(dir + "/sub/f")
	},
	"list": func(a, b *member, dir string) {
		a.write(dir+"/sub/g", "")
		b.lists(dir+"/sub", "f", "g")
	},
	"stat the root after listing its parent": func(a, b *member, dir string) {
		must.Get(os.ReadDir(b.dir))
		must.Do(os.Chmod(a.path(dir), 0o700))
		equal(a, "the mode", must.Get(os.Stat(b.path(dir))).Mode().Perm(), 0o700)
	},
	"exclusive create of a file that is still open": func(a, b *member, dir string) {
		a.open(dir+"/lock", os.O_WRONLY|os.O_CREATE|os.O_EXCL)
		_, err := os.OpenFile(b.path(dir+"/lock"), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
		equal(a, "EEXIST", errors.Is(err, syscall.EEXIST), true)
	},
	"rmdir": func(a, b *member, dir string) {
		a.write(dir+"/empty/g", "")
		equal(a, "ENOTEMPTY", errors.Is(syscall.Rmdir(b.path(dir+"/empty")), syscall.ENOTEMPTY), true)
	},
	"command that reads": func(a, b *member, dir string) {
		a.write(dir+"/sub/f", "newer")
		must.Get(b.view.Read(b.Context()))
		equal(a, "the file", b.stored(dir+"/sub/f"), "newer")
		equal(a, "a wait after the read", a.waits(func() { a.write(dir+"/sub/f", "newest") }), false)
	},
	"command that writes": func(a, b *member, dir string) {
		must.Get(b.view.Write(b.Context(), home.WriteOptions{}, func(tx *tree.Txn) error {
			_, err := tx.Create(tree.New{Dir: must.Get(tx.Lookup(tree.Path("/" + dir))), Name: "g"}, objects.Content{})
			return err
		}))
		equal(a, "a grant", b.view.Delegations.All().Any(), false)
		a.neverTakesOver(dir)
	},
	"dry run": func(a, b *member, dir string) {
		a.write(dir+"/g", "")
		change := b.view.NewChange(home.WriteOptions{})
		defer change.Close()
		must.Do(change.Try(b.Context(), func(tx *tree.Txn) error {
			_, err := tx.Lookup(tree.Path("/" + dir + "/g"))
			return err
		}))
	},
	"hard link that lies outside": func(a, b *member, dir string) {
		must.Do(os.Link(a.path(dir+"/sub/f"), a.path("linked")))
		a.takeOver(dir)
		b.has("linked", "old")
		a.write(dir+"/sub/f", "newer")
		b.has("linked", "newer")
	},
	"move out with a new file open": func(a, b *member, dir string) {
		a.open(dir+"/sub/g", os.O_WRONLY|os.O_CREATE)
		must.Do(os.Rename(a.path(dir+"/sub"), a.path("moved")))
		b.lists("moved", "f", "g")
	},
	"holder renames the root": func(a, b *member, dir string) {
		must.Do(os.Rename(a.path(dir), a.path(dir+"2")))
		a.takeOver(dir + "2")
		a.write(dir+"2/sub/f", "newer")
		b.has(dir+"2/sub/f", "newer")
	},
	"grantor renames the root": func(a, b *member, dir string) {
		a.write(dir+"/sub/f", "newer")
		must.Do(os.Rename(b.path(dir), b.path(dir+"2")))
		b.has(dir+"2/sub/f", "newer")
	},
	"holder goes offline": func(a, b *member, dir string) {
		a.write(dir+"/sub/f", "newer")
		must.Do(a.home.SetOffline(true))
		equal(a, "the file", b.stored(dir+"/sub/f"), "newer")
		must.Do(a.home.SetOffline(false))
	},
}

func TestGrantorSeesWhatWasDoneUnderADelegation(t *testing.T) {
	a, b := pair(t)
	prepare := func(dir string) {
		must.Do(os.MkdirAll(a.path(dir+"/sub"), 0o755))
		must.Do(os.Mkdir(a.path(dir+"/empty"), 0o755))
		a.write(dir+"/sub/f", "old")
		b.has(dir+"/sub/f", "old")
		b.lists(dir + "/empty")
	}
	for name := range delegatedCases {
		prepare(name)
	}
	prepare("outer")
	prepare("inner")
	prepare("open")
	prepare("entered")
	entered := must.Get(unix.Open(b.path("entered/sub"), unix.O_PATH|unix.O_CLOEXEC, 0))
	defer unix.Close(entered)
	var stat unix.Stat_t
	must.Do(unix.Fstatat(entered, "f", &stat, 0))
	inside := must.Get(unix.Open(b.path("inner/sub"), unix.O_PATH|unix.O_CLOEXEC, 0))
	defer unix.Close(inside)
	reader := b.open("open/sub/f", os.O_RDONLY)
	time.Sleep(5 * time.Second) // until b no longer counts as using them

	for name, check := range delegatedCases {
		t.Log(name)
		must.Do(b.view.Delegations.All().Recall(t.Context()))
		a.takeOver(name)
		check(a, b, name)
	}

	t.Log("a program that is in the tree already")
	a.takeOver("entered")
	a.write("entered/sub/f", "newer")
	must.Do(unix.Fstatat(entered, "f", &stat, 0))
	equal(t, "the size", stat.Size, 5)

	t.Log("a directory that is moved in while a program is in it")
	a.takeOver("outer")
	must.Do(os.Rename(a.path("inner"), a.path("outer/inner")))
	a.takeOver("outer")
	a.write("outer/inner/sub/f", "newer")
	must.Do(unix.Fstatat(inside, "f", &stat, 0))
	equal(t, "the size", stat.Size, 5)

	t.Log("a file that is open")
	a.neverTakesOver("open/sub")
	a.write("open/sub/f", "newer")
	equal(t, "the file", readAll(reader), "newer")
	a.conflicts()
}

func TestMembersInTheirOwnDirectoriesSendManyRecordsAtOnce(t *testing.T) {
	a, b := pair(t)
	must.Do(os.MkdirAll(a.path("team/a"), 0o755))
	must.Do(os.MkdirAll(b.path("team/b"), 0o755))
	b.write("team/b/first", "")
	a.takeOver("team/a")
	b.takeOver("team/b")
	const files = 300
	net := a.home.Internals().Net
	before := net.Messages()
	for i := range files {
		a.write(fmt.Sprint("team/a/", i), "a")
		b.write(fmt.Sprint("team/b/", i), "b")
	}
	if sent := net.Messages() - before; sent > files {
		t.Errorf("%d messages for %d files each way", sent, files)
	}
	b.has(fmt.Sprint("team/a/", files-1), "a")
	a.has(fmt.Sprint("team/b/", files-1), "b")
	a.neverTakesOver("team/a") // they are taking turns now
}

func TestMountsThatNeverRecallAreWaitedFor(t *testing.T) {
	a, b := pair(t)
	for i, opts := range []Options{{Async: true}, {Sync: true}} {
		dir := fmt.Sprint("d", i)
		b.remount(Options{})
		must.Do(os.Mkdir(a.path(dir), 0o755))
		a.takeOver(dir)
		b.remount(opts)
		a.neverTakesOver(dir)
	}
	b.remount(Options{})
	a.remount(Options{Sync: true})
	must.Do(os.Mkdir(a.path("own"), 0o755))
	a.neverTakesOver("own")
}

func TestUnmountDeliversWhatWasDelegated(t *testing.T) {
	a, b := pair(t)
	must.Do(os.Mkdir(a.path("d"), 0o755))
	a.takeOver("d")
	a.write("d/f", "last")
	must.Get(a.set.Unmount(a.dir, false))
	equal(t, "the file", b.stored("d/f"), "last")
}

func TestANewMemberIsWaitedForUntilItHasGranted(t *testing.T) {
	a, _ := pair(t)
	must.Do(os.Mkdir(a.path("d"), 0o755))
	a.takeOver("d")
	c := a.invite("c", false)
	for i := range 10 {
		a.write("d/f", fmt.Sprint(i))
		c.has("d/f", fmt.Sprint(i))
	}
}

// Grantors pick different roots, and the holder goes by the lowest.
func TestAGrantFollowsATreeThatMovesOutOfIt(t *testing.T) {
	a, b := pair(t)
	c := a.invite("c", false)
	must.Do(os.MkdirAll(c.path("top/middle/own"), 0o755))
	c.write("top/middle/other", "")
	a.takeOver("top/middle/own")
	must.Do(os.Rename(a.path("top/middle"), a.path("moved")))
	for i := range 10 {
		a.write("moved/own/f", fmt.Sprint(i))
		b.has("moved/own/f", fmt.Sprint(i))
	}
}

func TestMembersWhoPartHaveWhatWasDelegated(t *testing.T) {
	removePeer := func(m *member) { must.Do(m.home.RemovePeer(m.home.Peers()[0].ID)) }
	for name, part := range map[string]func(a, b *member){
		"grantor goes offline":   func(_, b *member) { must.Do(b.home.SetOffline(true)) },
		"grantor removes holder": func(_, b *member) { removePeer(b) },
		"holder removes grantor": func(a, _ *member) { removePeer(a) },
		"grantor stops": func(a, b *member) {
			must.Do(b.home.Close())
			must.Do(a.home.SetOffline(true))
			dir := b.home.Dir()
			b.home = must.Get(home.Open(dir, must.Get(config.Open(dir, home.Settings())), b.home.Log()))
			b.view = must.Get(b.home.View(b.Context(), b.view.Key().String()))
		},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := pair(t)
			must.Get(b.set.Unmount(b.dir, false))
			must.Do(os.Mkdir(a.path("d"), 0o755))
			a.takeOver("d")
			a.write("d/f", "last")
			part(a, b)
			equal(t, "the file", b.stored("d/f"), "last")
		})
	}
}
