package main

import (
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
)

// owner returns a home with a view. It does not poll, so that a test decides when it looks.
func owner(t *testing.T) machine {
	a := newMachine(t, t.TempDir(), "a")
	a.ivy("init", "--name", "a")
	a.ivy("config", "set", "remote.poll", "0")
	return a
}

// emptyHome returns a home with a key and no view, which does not poll either.
func emptyHome(t *testing.T, name string) machine {
	m := newMachine(t, t.TempDir(), name)
	m.ivy("init", "--no-view", "--name", name)
	m.ivy("config", "set", "remote.poll", "0")
	return m
}

func (m machine) key() string {
	var id struct{ Key string }
	m.ok(json.Unmarshal([]byte(m.ivy("id", "--json")), &id))
	return id.Key
}

// listed returns an empty home whose key m's view lists. Neither knows where the other is.
func (m machine) listed(name string, flags ...string) machine {
	other := emptyHome(m.t, name)
	m.ivy(append([]string{"view", "add", other.key(), "--name", name}, flags...)...)
	return other
}

// addBox adds the remote box, with the variables that lead to its server.
func (m machine) addBox(url string, env []string, flags ...string) {
	m.t.Helper()
	args := append([]string{"remote", "add", "box", url}, flags...)
	if o := m.tryWith(env, args...); o.code != 0 {
		m.t.Fatalf("remote add: exit %d: %s", o.code, o.stderr)
	}
}

// onDisk returns two members who share /old through a directory. The flags are b's.
func onDisk(t *testing.T, flags ...string) (a, b machine, disk string) {
	a, disk = owner(t), filepath.Join(t.TempDir(), "disk")
	b = a.listed("b")
	a.put("/old", megabyte)
	a.addBox(disk, nil)
	a.ivy("sync")
	b.addBox(disk, nil, flags...)
	b.ivy("sync")
	return a, b, disk
}

type remoteState struct {
	Unsent int
	Bytes  int64
	Error  string
}

func (m machine) box() (state remoteState) {
	m.t.Helper()
	m.ok(json.Unmarshal([]byte(m.ivy("remote", "ls", "--json")), &state))
	return state
}

func (m machine) awaitBox() {
	m.t.Helper()
	m.until("the remote is in step", func() bool {
		state := m.box()
		return state.Unsent == 0 && state.Error == ""
	})
}

// filesIn returns the files below dir, and their total size.
func filesIn(dir string) (files []string, size int64) {
	must.Do(filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil || !d.Type().IsRegular() {
			return nil // a daemon may be deleting it
		}
		if info, err := d.Info(); err == nil {
			files = append(files, path)
			size += info.Size()
		}
		return nil
	}))
	return files, size
}

func sizeOf(dir string) int64 {
	_, size := filesIn(dir)
	return size
}

// copyOver makes to a copy of the directory from.
func copyOver(from, to string) {
	must.Do(os.RemoveAll(to))
	must.Do(exec.Command("cp", "-a", from, to).Run())
}

func TestAMemberCarriesAnothersChangesToARemote(t *testing.T) {
	t.Parallel()
	for _, carrier := range []string{"--lazy=false", "--lazy"} {
		t.Run(carrier, func(t *testing.T) {
			t.Parallel()
			a, disk := owner(t), filepath.Join(t.TempDir(), "disk")
			b, c := emptyHome(t, "b"), a.listed("c")
			b.ivy("join", strings.TrimSpace(a.ivy("invite")), carrier)
			b.addBox(disk, nil)
			a.put("/f", 3*megabyte)
			b.ivy("sync")
			a.ivy("daemon", "stop")
			b.ivy("daemon", "stop")
			c.addBox(disk, nil)
			c.reads("/f", 3*megabyte)
			c.ivy("check", "--remote", "box", "--data")
		})
	}
}

func TestARemoteWorksWithNoSync(t *testing.T) {
	t.Parallel()
	disk := filepath.Join(t.TempDir(), "disk")
	a, b := newMachine(t, t.TempDir(), "a"), emptyHome(t, "b")
	// Both add it before there is a view.
	a.addBox(disk, nil)
	b.addBox(disk, nil)
	a.ivy("config", "set", "remote.poll", "1s")
	b.ivy("config", "set", "remote.poll", "1s")
	a.put("/a", 1000)
	a.ivy("view", "add", b.key())
	b.until("b has the file of a", func() bool { return b.try("stat", "/a").code == 0 })
	b.reads("/a", 1000)
	b.put("/b", 1000)
	a.until("a has the file of b", func() bool { return a.try("stat", "/b").code == 0 })
	a.reads("/b", 1000)
}

func TestMembersChangeThroughARemote(t *testing.T) {
	t.Parallel()
	a, b, disk := onDisk(t)
	b.put("/kept", 1000)
	b.ivy("sync")
	a.ivy("sync")
	reader := a.listed("r", "--read-only")
	a.ivy("view", "remove", "b")
	a.put("/secret", 1000)
	b.put("/late", 1000)
	a.ivy("sync")

	b.says(b.exits(6, "sync").stderr, "no longer")
	b.exits(3, "stat", "/secret")
	b.exits(6, "mkdir", "/more")
	a.ivy("sync")
	a.exits(3, "stat", "/late")

	reader.addBox(disk, nil)
	reader.reads("/kept", 1000)
	reader.reads("/secret", 1000)
	reader.exits(6, "mkdir", "/more")
	settled(a, reader)
	reader.ivy("check", "--remote", "box", "--data")
}

func TestADerivedViewTakesOverARemote(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{"in its place": {"--replace"}, "beside it": {"--as", "next"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, b, disk := onDisk(t)
			c := a.listed("c")
			before := sizeOf(disk)
			a.ivy("view", "new", "next", "--from", "main", "--replace")
			a.put("/new", 1000)
			a.ivy("sync")
			b.ivy("sync")
			b.ivy(append([]string{"view", "use", a.viewKey()}, flags...)...)
			b.put("/b", 1000)
			b.ivy("sync")
			b.reads("/new", 1000)
			a.ivy("sync")
			a.reads("/b", 1000)
			if grown := sizeOf(disk) - before; grown > megabyte/2 {
				t.Errorf("the derived view took %d more bytes there", grown)
			}

			a.ivy("view", "rm", "main-old")
			a.ivy("gc", "--grace", "0s")
			a.ivy("check", "--remote", "box", "--data")
			c.addBox(disk, nil)
			must.Equal(t, c.viewKey(), a.viewKey())
			c.reads("/old", megabyte)
		})
	}
}

func TestTwoViewsOnOneRemote(t *testing.T) {
	t.Parallel()
	a, b, disk := onDisk(t)
	a.ivy("view", "new", "photos")
	a.put("/photo", 1000)
	a.ivy("view", "add", b.key())
	a.addBox(disk, nil)
	a.ivy("view", "new", "private")
	a.says(a.exits(0, "sync").stderr, `"private" went nowhere`)
	a.ivy("check", "--view", "main", "--remote", "box")
	a.ivy("check", "--view", "photos", "--remote", "box")
	a.exits(3, "check", "--remote", "box")

	b.addBox(disk, nil)
	b.ivy("view", "use", "photos")
	b.put("/b", 1000)
	b.ivy("sync")
	b.reads("/photo", 1000)
	a.ivy("sync")
	a.ivy("stat", "--view", "photos", "/b")

	// The remote goes with the last view that it carries.
	a.ivy("view", "rm", "photos", "--force")
	a.ivy("gc", "--grace", "0s")
	b.ivy("check", "--all-views", "--remote", "box", "--data")
	a.says(a.ivy("remote", "ls"), "box")
	a.ivy("view", "rm", "main", "--force")
	must.Equal(t, a.ivy("remote", "ls"), "")
}

func TestACopiedHomeSharesARemoteWithItsOriginal(t *testing.T) {
	t.Parallel()
	a, b, disk := onDisk(t)
	twin := newMachine(t, t.TempDir(), "twin")
	a.ivy("daemon", "stop")
	copyOver(a.home, twin.home)
	a.put("/a", 1000)
	twin.put("/twin", 1000)
	for _, m := range []machine{a, twin} {
		m.ivy("sync")
		m.ivy("gc", "--grace", "0s")
	}
	settled(a, twin, b)
	b.reads("/a", 1000)
	b.reads("/twin", 1000)
	b.ivy("check", "--remote", "box", "--data")
	if size := sizeOf(disk); size > 3*megabyte/2 {
		t.Errorf("the remote has %d bytes, so the copy sent it all again", size)
	}
}

func TestALazyMemberEvictsWhatARemoteHolds(t *testing.T) {
	t.Parallel()
	a, b, _ := onDisk(t, "--lazy")
	a.put("/big", 6*megabyte)
	a.ivy("sync")
	a.ivy("daemon", "stop")
	b.ivy("sync")
	b.ivy("config", "set", "cache.size", "1MB")
	b.reads("/big", 6*megabyte)
	b.until("the cache is within its bound", func() bool {
		return strings.Contains(b.ivy("whereis", "--json", "/big"), `"local":false`)
	})
	b.reads("/big", 6*megabyte)
}

func TestACopyOutlivesAPruneOnARemote(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"--lazy=false", "--lazy"} {
		for _, first := range []string{"copy", "gc"} {
			t.Run(kind+" "+first, func(t *testing.T) {
				t.Parallel()
				a, b, _ := onDisk(t, kind)
				b.ivy("offline")
				b.ivy("cp", "/old", "/copy")
				a.ivy("policy", "set", "/", "--keep", "last=1")
				a.ivy("put", a.local("other", 1000), "/old")
				if first == "gc" {
					a.ivy("gc", "--grace", "0s")
				}
				b.ivy("online")
				b.ivy("sync")
				a.ivy("gc", "--grace", "0s")
				for _, m := range []machine{a, b} {
					m.ivy("sync")
					must.Equal(t, m.ivy("cat", "/copy") == string(bytesOf("/old", megabyte)), true)
					m.ivy("check", "--remote", "box", "--data")
				}
			})
		}
	}
}

func TestARestoreOutlivesAPruneOnARemote(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"--lazy=false", "--lazy"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			a, b, _ := onDisk(t, kind)
			first, _, _ := strings.Cut(a.ivy("log", "/old"), "\t")
			a.ivy("policy", "set", "/", "--keep", "last=1")
			a.ivy("put", a.local("other", 1000), "/old")
			a.ivy("sync")
			b.ivy("sync")
			b.ivy("restore", "/old", "--at", first)
			b.ivy("offline") // before the background has sent it
			a.ivy("gc", "--grace", "0s")
			b.ivy("online")
			for _, m := range []machine{b, a} {
				m.ivy("sync")
				m.reads("/old", megabyte)
				m.ivy("check", "--remote", "box", "--data")
			}
		})
	}
}

func TestWhatGCFreesOnARemoteStaysFree(t *testing.T) {
	t.Parallel()
	a, b, disk := onDisk(t)
	a.ivy("policy", "set", "/", "--keep", "last=1")
	a.ivy("put", a.local("other", 1000), "/old")
	a.ivy("sync")
	b.ivy("sync")
	a.ivy("gc", "--grace", "0s")
	for range 2 {
		b.ivy("sync")
		b.ivy("check", "--remote", "box", "--fix")
		b.ivy("daemon", "stop")
		if size := sizeOf(disk); size > megabyte/2 {
			t.Fatalf("the remote has %d bytes", size)
		}
	}
}

func TestALaggingReaderFollowsMergedRuns(t *testing.T) {
	t.Parallel()
	a, b, disk := onDisk(t, "--lazy")
	change := func(i int) {
		a.put("/f"+strconv.Itoa(i), 100)
		a.ivy("sync")
	}
	change(0)
	b.ivy("sync")
	for i := 1; i < 40; i++ {
		change(i)
	}
	if files, _ := filesIn(disk); len(files) > 40 {
		t.Errorf("the remote has %d files", len(files))
	}
	b.reads("/f0", 100)
	b.ivy("sync")
	b.reads("/f39", 100)
	b.ivy("check", "--remote", "box", "--data")
}
