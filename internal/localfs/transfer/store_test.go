package transfer

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"golang.org/x/sys/unix"
)

func TestCacheSparesUnchangedFiles(t *testing.T) {
	v, dir := newView(t), t.TempDir()
	for i := range pageMarks + 1 {
		write(fmt.Sprint(dir, "/", i), "old")
	}
	outlastTick(fmt.Sprint(dir, "/", pageMarks))
	v.put(dir, "/d")
	must.Equal(t, v.scan(v.session(), dir, "/d").upToDate, true)
	v.put(localTree(t, "f"), "/elsewhere")
	must.Equal(t, v.scan(v.session(), dir, "/d").root.same, true)

	before := must.Get(Stat(dir+"/7", false))
	write(dir+"/7", "new")
	d := must.Get(OpenDir(dir))
	defer d.Close()
	must.Do(d.SetMtime("7", before.Mtime))
	must.Equal(t, v.put(dir, "/d"), true)
	must.Equal(t, v.cat("/d/7"), "new")
}

func TestCacheDoesNotHideAChangeInTheView(t *testing.T) {
	v, dir := newView(t), localTree(t, "f", "g")
	outlastTick(dir + "/g")
	v.put(dir, "/d")
	swap := func() {
		f, g := must.Get(v.state().Lookup("/d/f")), v.content("/d/g")
		must.Get(v.Update(t.Context(), "", func(tx *tree.Txn) error {
			_, err := tx.Write(f, g, tree.Attrs{Mtime: f.Mtime})
			return err
		}))
	}
	swap()
	v.put(dir, "/d")
	must.Equal(t, v.cat("/d/f"), "f")

	src := v.scan(v.session(), dir, "/d")
	must.Equal(t, src.upToDate, true)
	swap() // between the two phases
	v.apply(src, "/d")
	must.Equal(t, v.cat("/d/f"), "f")
}

func TestMirroringAfterAPlainPut(t *testing.T) {
	v, dir := newView(t), localTree(t, "gone", "kept")
	outlastTick(dir + "/kept")
	v.put(dir, "/d")
	must.Do(os.Remove(dir + "/gone"))
	src := v.scan(v.session(), dir, "/d")
	src.Committed(must.Get(v.Update(t.Context(), "", func(tx *tree.Txn) error { return src.Apply(t.Context(), tx, Target{Path: "/d"}) })))
	must.Equal(t, v.cat("/d/gone"), "gone")

	v.put(dir, "/d")
	_, err := v.state().Lookup("/d/gone")
	must.Equal(t, fault.KindOf(err), fault.Missing)
	must.Equal(t, v.cat("/d/kept"), "kept")
}

func TestApplyAgainAfterADroppedTransaction(t *testing.T) {
	v, dir := newView(t), localTree(t, "gone", "kept")
	outlastTick(dir + "/kept")
	v.put(dir, "/d")
	must.Do(os.Remove(dir + "/gone"))
	src := v.scan(v.session(), dir, "/d")
	src.Committed(must.Get(v.Update(t.Context(), "", func(tx *tree.Txn) error { return src.Apply(t.Context(), tx, Target{Path: "/d"}) })))

	src = v.scan(v.session(), dir, "/d")
	must.Equal(t, src.upToDate, true)
	tx := must.Get(v.Begin(t.Context()))
	must.Do(src.Apply(t.Context(), tx, Target{Path: "/d", Delete: true}))
	tx.Abort()
	v.apply(src, "/d")
	_, err := v.state().Lookup("/d/gone")
	must.Equal(t, fault.KindOf(err), fault.Missing)
}

func TestFileReadInTheTickOfItsChangeIsNotCached(t *testing.T) {
	s := newView(t).session()
	stable, racy := Info{ID: FileID{1, 1}, Type: tree.File}, Info{ID: FileID{1, 2}, Type: tree.File, Racy: true}
	s.remember("/dir", []item{{Info: stable}, {Info: racy}})
	must.Equal(t, s.recall("/dir").holds(stable, objects.Content{}), true)
	must.Equal(t, s.recall("/dir").holds(racy, objects.Content{}), false)
}

func TestGrowingFileIsNeverTorn(t *testing.T) {
	v, dir := newView(t), t.TempDir()
	const size = 4 << 20
	write(dir+"/f", strings.Repeat("x", size))
	f := must.Get(os.OpenFile(dir+"/f", os.O_WRONLY, 0))
	defer f.Close()
	ctx, stop := context.WithCancel(t.Context())
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop()
	writer.Go(func() { // the head is never behind the tail
		for i := 0; ctx.Err() == nil; i++ {
			must.Get(f.WriteAt(fmt.Appendf(nil, "%012d", i), 0))
			must.Get(f.WriteAt(fmt.Appendf(nil, "%012d", i), size))
		}
	})
	d := must.Get(OpenDir(dir))
	defer d.Close()
	for range 5 {
		c, _, err := v.session().StoreFile(t.Context(), d, "f")
		if err != nil {
			must.Equal(t, errors.Is(err, ErrUnstable) && IsLocal(err), true)
		} else if text := v.text(c); len(text) > size && text[:12] < text[size:] {
			t.Fatalf("torn: the head is %s and the tail %s", text[:12], text[size:])
		}
	}
}

func TestHugeSparseFile(t *testing.T) {
	v, dir := newView(t), t.TempDir()
	f := must.Get(os.Create(dir + "/sparse"))
	must.Get(f.WriteAt([]byte("middle"), 3<<30))
	must.Do(errors.Join(f.Truncate(4<<30), f.Close()))
	before := v.Vault().Store().Size()
	v.put(dir+"/sparse", "/sparse")
	must.Equal(t, v.Vault().Store().Size()-before < 1<<20, true)

	v.get("/sparse", dir+"/back")
	var st unix.Stat_t
	must.Do(unix.Stat(dir+"/back", &st))
	must.Equal(t, st.Size, 4<<30)
	must.Equal(t, st.Blocks*512 < 1<<20, true)
	f = must.Get(os.Open(dir + "/back"))
	defer f.Close()
	got := make([]byte, 8)
	must.Get(f.ReadAt(got, 3<<30-1))
	must.Equal(t, string(got), "\x00middle\x00")
}

func TestHardLinksFollowTheDisk(t *testing.T) {
	v, dir := newView(t), localTree(t, "a", "b")
	linked := func() bool { return must.Get(v.state().Lookup("/d/a")).Ino == must.Get(v.state().Lookup("/d/b")).Ino }
	v.put(dir, "/d")
	must.Do(errors.Join(os.Remove(dir+"/b"), os.Link(dir+"/a", dir+"/b")))
	v.put(dir, "/d")
	must.Equal(t, linked(), true)
	must.Equal(t, v.put(dir, "/d"), false)

	must.Do(os.Remove(dir + "/b"))
	write(dir+"/b", "apart")
	v.put(dir, "/d")
	must.Equal(t, linked(), false)
	must.Equal(t, v.cat("/d/a")+v.cat("/d/b"), "aapart")
}

func TestSocketIsSkipped(t *testing.T) {
	v, dir := newView(t), localTree(t, "f")
	t.Chdir(dir) // a socket's path has to be short
	defer must.Get(net.Listen("unix", "socket")).Close()
	s := v.session()
	v.apply(v.scan(s, dir, "/d"), "/d")
	must.Equal(t, len(s.Skips()), 1)
	must.Equal(t, s.Skips()[0], Skip{dir + "/socket", ErrSpecial})
	must.Equal(t, v.cat("/d/f"), "f")
}

func TestScanThatIsNotAppliedShowsNothingAndIsReused(t *testing.T) {
	v, dir := newView(t), t.TempDir()
	data := make([]byte, 4<<20)
	must.Get(rand.Read(data))
	write(dir+"/f", string(data))
	ctx, cancel := context.WithCancel(t.Context())
	src := v.scan(v.session(), dir, "/d")
	_, err := v.Update(ctx, "", func(tx *tree.Txn) error {
		defer cancel()
		return src.Apply(ctx, tx, Target{Path: "/d"})
	})
	must.Equal(t, errors.Is(err, context.Canceled), true)
	_, err = v.session().Scan(ctx, dir, ScanOptions{})
	must.Equal(t, errors.Is(err, context.Canceled), true)
	_, err = v.state().Lookup("/d")
	must.Equal(t, fault.KindOf(err), fault.Missing)

	before := v.Vault().Store().Size()
	v.put(dir, "/d")
	must.Equal(t, v.Vault().Store().Size()-before < 64<<10, true)
}

func TestPathsLongerThanTheSystemTakes(t *testing.T) {
	v, dir := newView(t), t.TempDir()
	name, d := strings.Repeat("n", 250), must.Get(OpenDir(dir))
	for range 20 {
		sub := must.Get(d.mkdir(name))
		d.Close()
		d = sub
	}
	for file, text := range map[string]string{".ivyignore": "secret", "secret": "s", "f": "deep"} {
		f := os.NewFile(uintptr(must.Get(openat(d.fd, file, unix.O_WRONLY|unix.O_CREAT, 0o644))), file)
		must.Get(f.WriteString(text))
		must.Do(f.Close())
	}
	d.Close()
	v.put(dir, "/d")
	deep := tree.Path("/d" + strings.Repeat("/"+name, 20))
	must.Equal(t, v.cat(deep.Join("f")), "deep")
	_, err := v.state().Lookup(deep.Join("secret"))
	must.Equal(t, fault.KindOf(err), fault.Missing)
	out := t.TempDir() + "/out"
	must.Equal(t, len(v.get("/d", out)), 0)
	must.Equal(t, v.put(out, "/d"), false)
}
