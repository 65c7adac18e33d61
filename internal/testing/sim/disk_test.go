package sim

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

// The model of a local directory could share a mistake with the tree. The kernel
// does not.
func TestOneWriterAgreesWithTheKernel(t *testing.T) {
	c := seededFixture(t)
	for seed := range uint64(60) {
		h, root, w := generate(seed), t.TempDir(), c.newWorld(tally{})
		h.steps = slices.DeleteFunc(h.steps, func(s step) bool { return s.kind == changeStale || s.kind == resolve })
		for i, s := range h.steps {
			if s.kind == change || s.kind == begin {
				h.steps[i].who = 0
			}
		}
		w.mirror = func(a action, took bool) {
			if err := applyToDisk(root, a); (err == nil) != took {
				violate("like a local directory", "the kernel says %v to %s", err, a)
			}
		}
		if err := w.run(h); err != nil {
			t.Fatalf("seed %d: %v\n%s", seed, err, w.told())
		}
		if got, want := newLocalDir(w.machines[1].seen.entries).String(), readDisk(root).String(); got != want {
			t.Fatalf("seed %d:\ngot  %s\nwant %s\n%s", seed, got, want, w.told())
		}
	}
}

func applyToDisk(root string, a action) error {
	to, on := root+string(a.to()), ""
	if a.on != nil {
		on = root + string(a.on.Path)
	}
	put := func(path string, flags, offset int) error {
		f, err := os.OpenFile(path, os.O_WRONLY|flags, 0o600)
		if err != nil {
			return err
		}
		if flags&os.O_CREATE != 0 {
			must.Do(f.Chmod(0o644)) // whatever the umask
		}
		must.Get(f.WriteAt([]byte(a.text), int64(offset)))
		return f.Close()
	}
	switch a.verb {
	case create, startLog:
		return put(to, os.O_CREATE|os.O_EXCL, 0)
	case mkdir:
		if err := os.Mkdir(to, 0o700); err != nil {
			return err
		}
		return os.Chmod(to, 0o755)
	case symlink:
		return os.Symlink(a.text, to)
	case write:
		return put(on, os.O_TRUNC, 0)
	case appendTo:
		return put(on, 0, int(must.Get(os.Stat(on)).Size()))
	case patch:
		return put(on, 0, a.offset)
	case chmod:
		return os.Chmod(on, fs.FileMode(a.mode))
	case link:
		return unix.Linkat(unix.AT_FDCWD, on, unix.AT_FDCWD, to, 0) // link(2) follows symlinks on some systems
	case move:
		return syscall.Rename(on, to) // os.Rename refuses to replace a directory
	case remove:
		return os.Remove(on)
	}
	return os.RemoveAll(on)
}

func readDisk(root string) localDir {
	d, inodes := localDir{}, map[uint64]*localInode{}
	must.Do(filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		if err != nil || path == root {
			return err
		}
		ino := info.Sys().(*syscall.Stat_t).Ino
		switch {
		case inodes[ino] != nil:
		case info.IsDir():
			inodes[ino] = &localInode{tree.Dir, uint32(info.Mode().Perm()), ""}
		case info.Mode().IsRegular():
			inodes[ino] = &localInode{tree.File, uint32(info.Mode().Perm()), string(must.Get(os.ReadFile(path)))}
		default:
			inodes[ino] = &localInode{tree.Symlink, 0o777, must.Get(os.Readlink(path))}
		}
		d[tree.Path(path[len(root):])] = inodes[ino]
		return nil
	}))
	return d
}
