package mount

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

func fails(t testing.TB, err error, want syscall.Errno) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func TestOddNamesAndKindsArrive(t *testing.T) {
	a, b := pair(t)
	names := []string{"new\nline", "-rf", "\xff\xfe", "\x1b[2J", strings.Repeat("n", 255), "caf\u00e9", "cafe\u0301", "Foo", "foo"}
	must.Do(os.Mkdir(a.path("d"), 0o755))
	for _, name := range names {
		a.write("d/"+name, name)
	}
	must.Do(os.Chmod(a.path("d"), 0o555))
	must.Do(os.Mkdir(a.path("empty"), 0o700))
	must.Do(os.Symlink("no/where", a.path("dangling")))
	a.write("nothing", "")
	fails(t, os.WriteFile(a.path(strings.Repeat("n", 256)), nil, 0o644), syscall.ENAMETOOLONG)

	b.lists("d", slices.Sorted(slices.Values(names))...)
	for _, name := range names {
		b.has("d/"+name, name)
	}
	b.has("nothing", "")
	b.lists("empty")
	equal(t, "mode", must.Get(os.Stat(b.path("d"))).Mode(), fs.ModeDir|0o555)
	equal(t, "mode", must.Get(os.Stat(b.path("empty"))).Mode(), fs.ModeDir|0o700)
	equal(t, "target", must.Get(os.Readlink(b.path("dangling"))), "no/where")
}

func TestNameChangesItsKind(t *testing.T) {
	a, b := pair(t)
	a.write("x", "file")
	b.has("x", "file")
	must.Do(os.Remove(a.path("x")))
	for _, dir := range []string{"x", "y"} {
		must.Do(os.Mkdir(a.path(dir), 0o755))
		a.write(dir+"/f", "in "+dir)
		b.has(dir+"/f", "in "+dir)
	}
	must.Do(os.RemoveAll(a.path("x")))
	must.Do(os.Symlink("y", a.path("x")))
	b.has("x/f", "in y")
	must.Do(os.Remove(a.path("x")))
	a.write("x", "file again")
	b.has("x", "file again")
	b.has("y/f", "in y")
}

func TestListingSurvivesChanges(t *testing.T) {
	const files = 3000
	m := alone(t)
	must.Get(m.view.Tree.Update(t.Context(), "", func(tx *tree.Txn) error {
		dir := must.Get(tx.MkdirAll("/d"))
		for i := range files {
			must.Get(tx.Create(tree.New{Dir: dir, Name: fmt.Sprint(i)}, objects.Content{}))
		}
		return nil
	}))
	m.set.Show()
	dir := m.open("d", os.O_RDONLY)
	seen := must.Get(dir.Readdirnames(10))
	must.Do(os.Remove(m.path("d/" + seen[0])))
	must.Do(os.Remove(m.path("d/999")))
	seen = append(seen, must.Get(dir.Readdirnames(-1))...)
	slices.Sort(seen)
	equal(t, "names", len(seen), files)
	equal(t, "distinct names", len(slices.Compact(seen)), files)
	m.lacks("d/999") // the listing did not bring it back
	must.Get(dir.Seek(0, io.SeekStart))
	equal(t, "names after a rewind", len(must.Get(dir.Readdirnames(-1))), files-2)
}

func TestSpecialFilesStayOnThisMount(t *testing.T) {
	a, b := pair(t)
	must.Do(os.Mkdir(a.path("d"), 0o755))
	must.Do(unix.Mkfifo(a.path("pipe"), 0o600))
	must.Do(os.Rename(a.path("pipe"), a.path("d/pipe")))
	a.lists("d", "pipe")
	fails(t, os.Remove(a.path("d")), syscall.ENOTEMPTY)
	pipe := a.open("d/pipe", os.O_RDWR)
	must.Get(pipe.WriteString("x"))
	equal(t, "bytes", must.Get(pipe.Read(make([]byte, 2))), 1)
	b.lists("d")
	must.Do(os.RemoveAll(a.path("d")))
	b.lists(".")
}

func (m *member) pastKey() string {
	b := must.Get(refs.Historic{Lineage: m.view.Key(), Tips: m.state().Tips()}.Block())
	must.Do(m.home.Internals().Store.Put(b))
	return b.ID().String()
}

func TestHistoricViews(t *testing.T) {
	m := alone(t)
	m.write("f", "then")
	key := m.pastKey()
	past := ".ivy/views/" + key
	m.write("f", "now")
	m.write("g", "")
	m.lists(".", "f", "g")
	m.lists(".ivy", "views")
	m.lists(past, "f")
	m.has(past+"/f", "then")
	m.has("f", "now")
	m.lacks(".ivy/views/" + strings.Repeat("0", len(key)))
	m.lacks(".ivy/views/main")
	equal(t, "being one file", os.SameFile(must.Get(os.Stat(m.path("f"))), must.Get(os.Stat(m.path(past+"/f")))), false)
	fails(t, os.WriteFile(m.path(past+"/f"), nil, 0o644), syscall.EROFS)
	fails(t, os.Remove(m.path(past+"/f")), syscall.EROFS)
	fails(t, os.Rename(m.path(past+"/f"), m.path("h")), syscall.EXDEV)
	fails(t, os.Rename(m.path(".ivy"), m.path("h")), syscall.EROFS)

	must.Get(m.set.Unmount(m.dir, false))
	must.Get(m.set.Mount(t.Context(), Spec{Dir: m.dir, View: key, Options: Options{ReadOnly: true}}))
	m.lists(".", "f")
	m.has("f", "then")
	fails(t, os.Mkdir(m.path("d"), 0o755), syscall.EROFS)
}

func TestBadMountPoints(t *testing.T) {
	m := alone(t)
	for dir, want := range map[string]fault.Kind{
		must.Get(Resolve(m.home.Dir())): fault.Usage, "/": fault.Usage, m.path("inner"): fault.Usage, m.dir: fault.Precondition,
	} {
		_, err := m.set.Mount(t.Context(), Spec{Dir: dir, View: m.view.Key().String(), Options: Options{Async: true}})
		if err == nil || fault.KindOf(err) != want {
			t.Errorf("mount on %s: %v, want kind %d", dir, err, want)
		}
	}
}

func TestTwoMountsOfOneHome(t *testing.T) {
	a := alone(t)
	b := *a
	b.dir = must.Get(Resolve(t.TempDir()))
	b.mount(Options{})
	defer func() { must.Get(a.set.Unmount(b.dir, true)) }()
	b.lacks("f")
	f := a.open("f", os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	_, err := os.OpenFile(b.path("f"), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	fails(t, err, syscall.EEXIST)
	must.Get(f.WriteString("text"))
	must.Do(f.Close())
	b.has("f", "text")
}

func TestOpenDirectoryFollowsItsMoves(t *testing.T) {
	a, b := pair(t)
	must.Do(os.MkdirAll(a.path("x/d"), 0o755))
	dir := must.Get(os.OpenRoot(a.path("x/d")))
	defer dir.Close()
	must.Do(os.Rename(a.path("x"), a.path("y")))
	must.Do(dir.Mkdir("one", 0o755))
	must.Do(os.Rename(b.path("y/d"), b.path("e")))
	must.Do(dir.WriteFile("two", nil, 0o644))
	b.lists("e", "one", "two")
	must.Do(os.RemoveAll(b.path("e")))
	fails(t, dir.Mkdir("three", 0o755), syscall.ENOENT)
	a.conflicts()
}
