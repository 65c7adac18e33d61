package main

import (
	"os"
	"syscall"
	"testing"

	"example.org/ivy/internal/testing/must"
)

// smallDisk mounts a tmpfs, and returns a way to give it another size.
func smallDisk(t *testing.T) (dir string, resize func(size string)) {
	dir = t.TempDir()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=64m"); err != nil && os.Getenv("CI") != "" {
		t.Fatal(err)
	} else if err != nil {
		t.Skipf("mounting a tmpfs needs root: %v", err)
	}
	t.Cleanup(func() { machine{t: t}.ok(syscall.Unmount(dir, syscall.MNT_DETACH)) })
	return dir, func(size string) { machine{t: t}.ok(syscall.Mount("", dir, "", syscall.MS_REMOUNT, "size="+size)) }
}

func TestAFullDisk(t *testing.T) {
	t.Parallel()
	const large = 60 * megabyte
	for name, fill := range map[string]func(a, b machine) outcome{
		"put": func(a, _ machine) outcome { return a.try("put", a.local("/large", large), "/large") },
		"sync": func(a, b machine) outcome {
			a.ivy("offline")
			b.put("/large", large)
			a.ivy("online")
			return a.try("sync")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, resize := smallDisk(t)
			machines := newMachines(t, dir, t.TempDir())
			a, b := machines[0], machines[1]
			a.put("/old", megabyte)
			o := fill(a, b)
			a.says(o.stderr, "is full")
			if o.code != 7 {
				t.Fatalf("exit %d: %s", o.code, o.stderr)
			}
			b.ivy("offline")
			// Another program takes what is left.
			hog := dir + "/hog"
			if err := os.WriteFile(hog, make([]byte, 64*megabyte), 0o600); err == nil {
				t.Fatal("the disk does not fill")
			}
			for range 2 {
				a.reads("/old", megabyte)
				a.exits(3, "stat", "/large")
				a.ivy("check", "--data")
				a.ivy("daemon", "stop")
			}
			a.says(a.exits(7, "put", a.local("/more", 20*megabyte), "/more").stderr, "is full")

			a.ok(os.Remove(hog))
			resize("200m")
			b.ivy("online")
			if o := fill(a, b); o.code != 0 {
				t.Fatalf("with room: exit %d: %s", o.code, o.stderr)
			}
			a.reads("/large", large)
			settled(a, b)
		})
	}
}

func TestWriteNamesTheMemberWhoseDiskIsFull(t *testing.T) {
	t.Parallel()
	dir, _ := smallDisk(t)
	machines := newMachines(t, t.TempDir(), dir)
	a := machines[0]
	settled(machines...)
	written := a.exits(0, "put", a.local("/large", 60*megabyte), "/large")
	a.says(written.stderr, "b did not confirm")
}

func TestAFullRemote(t *testing.T) {
	t.Parallel()
	disk, resize := smallDisk(t)
	resize("12m")
	a := owner(t)
	a.addBox(disk, nil)
	a.put("/large", 20*megabyte)
	a.says(a.exits(7, "sync").stderr, "is full")
	a.exits(4, "drop", "/large")
	must.Equal(t, a.box().Unsent, 1)
	a.until("the failed push has left nothing", func() bool { return sizeOf(disk) < megabyte })
	resize("64m")
	a.awaitBox()
	a.ivy("check", "--remote", "box", "--data")
	if size := sizeOf(disk); size > 21*megabyte {
		t.Errorf("the remote has %d bytes", size)
	}
}
