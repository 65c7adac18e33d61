package backend

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
	"example.org/ivy/internal/testing/servers"
)

// onDisks runs a test for both backends that keep files in a directory.
func onDisks(t *testing.T, test func(t *testing.T, dir string, at func(root string) Backend)) {
	t.Run("directory", func(t *testing.T) {
		test(t, t.TempDir(), func(root string) Backend { return open(t, root) })
	})
	t.Run("sftp", func(t *testing.T) {
		server := servers.SSH(t)
		test(t, t.TempDir(), func(root string) Backend {
			return open(t, strings.TrimSuffix(server.URL, server.Dir)+root, server.Env...)
		})
	})
}

func entries(dir string) int { return len(must.Get(os.ReadDir(dir))) }

func isAbsent(t *testing.T, b Backend) {
	t.Helper()
	is(t, b.Put(t.Context(), "heads/a", []byte("x")), ErrAbsent)
	is(t, errOf(b.Read(t.Context(), Marker, 0, 1)), ErrAbsent)
	is(t, errOf(b.List(t.Context(), "")), ErrAbsent)
	is(t, errOf(b.List(t.Context(), "heads")), ErrAbsent)
	is(t, b.Remove(t.Context(), "heads/a"), ErrAbsent)
	is(t, b.Tidy(t.Context(), "heads", ""), ErrAbsent)
}

func TestOnlyCreateMakesTheRoot(t *testing.T) {
	onDisks(t, func(t *testing.T, dir string, at func(string) Backend) {
		b := at(dir + "/usb/ivy")
		isAbsent(t, b)
		fails(t, b.Create(t.Context(), []byte("m")), fault.Unreachable, "would hold")
		must.Equal(t, entries(dir), 0)
		must.Do(os.Mkdir(dir+"/usb", 0o755))
		isAbsent(t, b)
		must.Equal(t, entries(dir+"/usb"), 0)
		must.Succeed(t, b.Create(t.Context(), []byte("m")))
		holds(t, b, Marker, 0, []byte("m"))
	})
}

func TestFullAndUnmountedDisk(t *testing.T) {
	onDisks(t, func(t *testing.T, dir string, at func(string) Backend) {
		if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=1m"); err != nil {
			rig.Missing(t, "needs to mount a tmpfs: "+err.Error())
		}
		t.Cleanup(func() { _ = syscall.Unmount(dir, syscall.MNT_DETACH) })
		b := at(dir)
		must.Succeed(t, b.Create(t.Context(), []byte("m")))
		fails(t, b.Put(t.Context(), "data/big", random(2<<20)), fault.Failure, "is full")
		must.Equal(t, entries(dir+"/data"), 0)
		must.Succeed(t, b.Put(t.Context(), "data/small", []byte("x")))
		holds(t, b, "data/small", 0, []byte("x"))
		must.Eventually(t, "the disk can be unmounted", func() bool { return syscall.Unmount(dir, 0) == nil })
		isAbsent(t, b)
		must.Equal(t, entries(dir), 0)
	})
}

func TestSymlinksAndFIFOsAreNotFiles(t *testing.T) {
	onDisks(t, func(t *testing.T, dir string, at func(string) Backend) {
		outside := t.TempDir()
		must.Do(os.WriteFile(outside+"/file", []byte("private"), 0o600))
		b := at(dir)
		must.Succeed(t, b.Create(t.Context(), []byte("m")))
		must.Do(os.Symlink(outside, dir+"/out"))
		must.Do(os.Symlink(outside+"/file", dir+"/link"))
		must.Do(syscall.Mkfifo(dir+"/fifo", 0o600))
		for _, err := range []error{
			errOf(b.Read(t.Context(), "link", 0, 1)),
			errOf(b.Read(t.Context(), "out/file", 0, 1)),
			errOf(b.List(t.Context(), "out")),
			b.Put(t.Context(), "out/new", nil),
			b.Put(t.Context(), "fifo/new", nil),
			b.Remove(t.Context(), "out/file"),
			at(dir+"/fifo").Create(t.Context(), nil),
		} {
			must.Equal(t, err != nil, true)
		}
		is(t, errOf(b.Read(t.Context(), "fifo", 0, 1)), ErrNotFound)
		must.Equal(t, listed(t, b, "")+listed(t, b, "fifo"), "ivy-remote:1")
		must.Succeed(t, b.Put(t.Context(), "link", []byte("x")))
		must.Equal(t, entries(outside), 1)
		must.Equal(t, string(must.Get(os.ReadFile(outside+"/file"))), "private")
	})
}

func TestTidyTakesOnlyItsOwn(t *testing.T) {
	onDisks(t, func(t *testing.T, dir string, at func(string) Backend) {
		b := at(dir)
		must.Succeed(t, b.Create(t.Context(), []byte("m")))
		must.Succeed(t, b.Put(t.Context(), "heads/me.1", nil))
		mine, theirs := Name("heads/me.2").temp(), Name("heads/you.1").temp()
		for _, name := range []string{mine, theirs, "heads/Notes.txt"} {
			must.Do(os.WriteFile(filepath.Join(dir, name), nil, 0o600))
		}
		must.Equal(t, listed(t, b, "heads"), "heads/me.1:0")
		must.Succeed(t, b.Tidy(t.Context(), "heads", "me."))
		is(t, errOf(os.Stat(filepath.Join(dir, mine))), fs.ErrNotExist)
		must.Equal(t, entries(dir+"/heads"), 3)
	})
}

func TestModesFollowTheRoot(t *testing.T) {
	onDisks(t, func(t *testing.T, dir string, at func(string) Backend) {
		must.Do(os.Chmod(dir, 0o770|fs.ModeSetgid))
		b := at(dir)
		must.Succeed(t, b.Create(t.Context(), []byte("m")))
		must.Succeed(t, b.Put(t.Context(), "data/w/x", nil))
		must.Equal(t, must.Get(os.Stat(dir+"/data/w")).Mode(), fs.ModeDir|fs.ModeSetgid|0o770)
		must.Equal(t, must.Get(os.Stat(dir+"/data/w/x")).Mode(), 0o660)
	})
}
