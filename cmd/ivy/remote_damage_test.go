package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func TestEachFileOfARemoteIsDamagedInTurn(t *testing.T) {
	t.Parallel()
	const size = 200_000
	for name, harm := range map[string]func(m machine, file string){
		"deleted": func(m machine, file string) { m.ok(os.Remove(file)) },
		"cut":     func(m machine, file string) { m.ok(os.Truncate(file, must.Get(os.Stat(file)).Size()/2)) },
		"flipped": func(m machine, file string) { m.flip(file, 0.5) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, disk, sound := owner(t), filepath.Join(t.TempDir(), "disk"), filepath.Join(t.TempDir(), "sound")
			b := a.listed("b")
			a.put("/first", size)
			a.addBox(disk, nil)
			a.ivy("sync")
			a.put("/second", 100)
			a.ivy("sync")
			b.ivy("daemon", "stop")
			copyOver(disk, sound)
			files, _ := filesIn(disk)
			for _, file := range files {
				t.Log(file)
				a.ivy("daemon", "stop")
				copyOver(sound, disk)
				harm(a, file)
				newcomer := newMachine(t, t.TempDir(), "newcomer")
				copyOver(b.home, newcomer.home)
				added := newcomer.try("remote", "add", "box", disk)
				if added.code == 0 && !strings.Contains(added.stderr, "holds no view") {
					newcomer.ivy("offline")
					newcomer.reads("/first", size)
					newcomer.reads("/second", 100)
					newcomer.ivy("online")
				} else {
					newcomer.says(added.stderr, "remote")
				}

				a.ivy("check", "--remote", "box", "--fix")
				a.ivy("check", "--remote", "box", "--data")
				newcomer.addBox(disk, nil)
				newcomer.ivy("sync")
				newcomer.reads("/first", size)
				newcomer.reads("/second", 100)
				newcomer.ivy("daemon", "stop")
			}
		})
	}
}

func TestJunkOnARemoteDoesNoHarm(t *testing.T) {
	t.Parallel()
	a, b, disk := onDisk(t)
	files, _ := filesIn(disk)
	for _, file := range files {
		dir, name := filepath.Split(file)
		data := must.Get(os.ReadFile(file))
		for _, junk := range []string{"." + name + ".tmp", name + ".part", name + " (copy)", ".DS_Store", "0123456789abcdef0123456789abcdef.pack"} {
			a.ok(os.WriteFile(dir+junk, data[:len(data)/2], 0o644))
		}
		a.ok(os.MkdirAll(dir+"lost+found", 0o755))
	}
	a.put("/new", 1000)
	settled(a, b)
	a.ivy("gc", "--grace", "0s")
	b.ivy("check", "--remote", "box", "--data")
}

func TestARemoteIsRolledBack(t *testing.T) {
	t.Parallel()
	for _, noticed := range []string{"by sync", "in the background"} {
		t.Run(noticed, func(t *testing.T) {
			t.Parallel()
			a, b, disk := onDisk(t)
			older := filepath.Join(t.TempDir(), "older")
			copyOver(disk, older)
			a.put("/lost", 1000)
			a.ivy("sync")
			// The background has its first round, in which it looks at everything.
			a.put("/also", 1000)
			a.awaitBox()
			copyOver(older, disk)
			a.put("/later", 1000)
			if noticed == "by sync" {
				a.ivy("sync")
			}
			a.awaitBox()
			b.ivy("sync")
			b.reads("/lost", 1000)
			b.reads("/later", 1000)
			b.ivy("check", "--remote", "box", "--data")

			// A repair lets go of the indexes that are lost, so that gc can tidy up again.
			a.ivy("check", "--remote", "box", "--fix")
			var leftovers []string
			for _, dir := range must.Get(filepath.Glob(disk + "/data/*")) {
				leftovers = append(leftovers, dir+"/0123456789abcdef0123456789abcdef.pack")
				a.ok(os.WriteFile(leftovers[len(leftovers)-1], []byte("left"), 0o644))
			}
			a.ivy("gc", "--grace", "0s")
			b.ivy("gc", "--grace", "0s")
			for _, file := range leftovers {
				if _, err := os.Stat(file); err == nil {
					t.Errorf("gc left %s", file)
				}
			}
		})
	}
}

func TestAddingAnAbsentDiskAgainDoesNotFillItIn(t *testing.T) {
	t.Parallel()
	a, disk := owner(t), filepath.Join(t.TempDir(), "disk")
	a.addBox(disk, nil)
	a.ivy("sync")
	a.ok(os.Rename(disk, disk+"-away"))
	a.says(a.exits(5, "remote", "add", "box", disk).stderr, "is not there")
	files, _ := filesIn(disk)
	must.Equal(t, len(files), 0)
}

// A directory that another program mirrors can show a head before the files that it names.
func TestAPollTakesFilesThatReachARemoteLate(t *testing.T) {
	t.Parallel()
	a, b, disk := onDisk(t)
	b.ivy("daemon", "stop")
	a.put("/late", 1000)
	a.ivy("sync")
	a.ivy("daemon", "stop")
	before := filepath.Join(t.TempDir(), "data")
	a.ok(os.Rename(disk+"/data", before))
	for range 2 { // the first writes a head, which alone would have b look again
		b.exits(7, "sync")
	}
	b.ivy("offline")
	a.ok(exec.Command("cp", "-a", before+"/.", disk+"/data").Run())
	b.ivy("online")
	b.until("b has the file", func() bool { return b.try("stat", "/late").code == 0 })
	b.awaitBox()
	b.reads("/late", 1000)
}
