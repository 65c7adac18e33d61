package client_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"testing/iotest"
	"time"

	"example.org/ivy/client"
	"example.org/ivy/internal/share/token"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

func text(s string) io.Reader { return strings.NewReader(s) }

func noise(n int) []byte {
	b := make([]byte, n)
	must.Get(rand.NewChaCha8([32]byte{}).Read(b))
	return b
}

func apply(t *testing.T, c *client.Client, steps ...client.Step) {
	t.Helper()
	_, err := c.Apply(t.Context(), "", steps...)
	must.Succeed(t, err)
}

func wantFile(t *testing.T, files fs.FS, name, want string) {
	t.Helper()
	got, err := fs.ReadFile(files, name)
	if err != nil || string(got) != want {
		t.Fatalf("%s holds %.40q, %v; want %.40q", name, got, err, want)
	}
}

func wantError(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

func second[T any](_ T, err error) error { return err }

func TestFSBehavesAsTheStandardSays(t *testing.T) {
	m, c := newHome(t)
	apply(t, c,
		client.Put("pub/a.txt", text("one")), client.Put("pub/sub/b", text("two")), client.Put("pub/empty", nil),
		client.MkdirAll("pub/hollow"), client.Symlink("sub/b", "pub/alias"), client.Put("secret", text("no")),
	)
	m.Run("tag", "v1")
	apply(t, c, client.Put("later", text("x")))
	past, err := c.At(t.Context(), "v1")
	must.Succeed(t, err)
	wantError(t, "a later file in the past", second(past.Stat("later")), fs.ErrNotExist)
	linked := openLink(t, m.Line("link", "new", "/pub"))

	must.Succeed(t, fstest.TestFS(c.FS(t.Context()), "pub/a.txt", "pub/sub/b", "pub/empty", "pub/alias", "later"))
	must.Succeed(t, fstest.TestFS(past, "pub/a.txt", "secret"))
	must.Succeed(t, fstest.TestFS(linked.FS(t.Context()), "a.txt", "sub/b", "empty", "alias"))
}

func TestLinkAllowsOnlyWhatItSays(t *testing.T) {
	m, c := newHome(t)
	ctx := t.Context()
	apply(t, c, client.Put("pub/a", text("one")), client.Put("secret", text("no")), client.Symlink("../secret", "pub/out"))
	link := m.Line("link", "new", "/pub", "--name", "ci")
	linked := openLink(t, link)
	if got, err := linked.FS(ctx).ReadFile("out"); err == nil {
		t.Errorf("read %q from outside", got)
	}
	wantError(t, "write", second(linked.Write(ctx, "b", text("x"))), fs.ErrPermission)
	wantError(t, "history", second(linked.At(ctx, "1h")), errors.ErrUnsupported)
	wantError(t, "conflicts", second(linked.Conflicts(ctx, ".")), errors.ErrUnsupported)
	wantFile(t, openLink(t, m.Line("link", "new", "/pub/a")).FS(ctx), ".", "one")

	held, err := linked.At(ctx, "")
	must.Succeed(t, err)
	must.Succeed(t, second(openLink(t, m.Line("link", "new", "/pub", "--write")).Write(ctx, "a", text("two"))))
	wantFile(t, held, "a", "one")
	wantFile(t, c.FS(ctx), "pub/a", "two")

	m.Run("link", "rm", "ci")
	_, err = client.OpenLink(ctx, link, client.LinkOptions{})
	wantError(t, "a withdrawn link", err, fs.ErrPermission)
}

func TestOpenFileKeepsItsContent(t *testing.T) {
	_, c := newHome(t)
	data := noise(3 << 20)
	apply(t, c, client.Put("caf\xe9", bytes.NewReader(data)))
	f, err := c.FS(t.Context()).Open("caf\xe9")
	must.Succeed(t, err)
	apply(t, c, client.Put("caf\xe9", text("new")))
	if !bytes.Equal(must.Get(io.ReadAll(f)), data) {
		t.Error("a sequential read differs")
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 20 {
		offset := random.IntN(len(data) - 200_000)
		want := data[offset:][:1+random.IntN(200_000)]
		at, sought := make([]byte, len(want)), make([]byte, len(want))
		must.Get(f.(io.ReaderAt).ReadAt(at, int64(offset)))
		must.Get(f.(io.Seeker).Seek(int64(offset), io.SeekStart))
		must.Get(io.ReadFull(f, sought))
		if !bytes.Equal(at, want) || !bytes.Equal(sought, want) {
			t.Fatalf("%d bytes at %d differ", len(want), offset)
		}
	}
	must.Succeed(t, f.Close())
	wantError(t, "a closed file", second(f.Read(make([]byte, 1))), fs.ErrClosed)
}

func TestErrorsCanBeTestedAndChangeNothing(t *testing.T) {
	m, c := newHome(t)
	ctx, files := t.Context(), c.FS(t.Context())
	version := must.Get(c.Write(ctx, "d/f", text("one")))
	if got := client.VersionOf(must.Get(files.Stat("d/f"))); got != version {
		t.Errorf("Stat gives the version %q, and Write gave %q", got, version)
	}
	before := m.Run("log")
	batch := func(last client.Step) error { return second(c.Apply(ctx, "", client.Put("new", text("x")), last)) }
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	broken := errors.New("broken source")

	wantError(t, "absent", batch(client.Put("d/f", nil).If(client.Absent)), client.ErrPrecondition)
	wantError(t, "stale", batch(client.Expect("new", version)), client.ErrPrecondition)
	wantError(t, "no version", batch(client.Put("d/f", nil).If("")), fs.ErrInvalid)
	wantError(t, "missing", batch(client.Rename("nothing", "x")), fs.ErrNotExist)
	wantError(t, "not empty", batch(client.Remove("d")), syscall.ENOTEMPTY)
	wantError(t, "exists", batch(client.Symlink("x", "d/f")), fs.ErrExist)
	wantError(t, "bad name", batch(client.Copy("d", "../x")), fs.ErrInvalid)
	wantError(t, "zero step", batch(client.Step{}), fs.ErrInvalid)
	wantError(t, "zero time", batch(client.SetModTime("d/f", time.Time{})), fs.ErrInvalid)
	wantError(t, "source", batch(client.Put("g", io.MultiReader(bytes.NewReader(noise(1<<20)), iotest.ErrReader(broken)))), broken)
	wantError(t, "cancelled", second(c.Write(cancelled, "g", text("x"))), context.Canceled)
	wantError(t, "read a directory", second(files.ReadFile("d")), syscall.EISDIR)
	wantError(t, "list a file", second(files.ReadDir("d/f")), syscall.ENOTDIR)
	if _, err := files.Open("new"); !os.IsNotExist(err) {
		t.Errorf("open: %v", err)
	}
	if after := m.Run("log"); after != before {
		t.Errorf("the log has grown:\n%s", after)
	}
	must.Succeed(t, c.Close())
	wantError(t, "closed", second(files.Stat("d")), fs.ErrClosed)
}

func TestOpenHomeSaysWhatIsMissing(t *testing.T) {
	m, _ := newHome(t)
	open := func(opts client.HomeOptions) error { return second(client.OpenHome(t.Context(), opts)) }
	typo := filepath.Join(m.Dir, "typo")
	wantError(t, "no home", open(client.HomeOptions{Dir: typo}), fs.ErrNotExist)
	wantError(t, "a home was made", second(os.Stat(typo)), fs.ErrNotExist)
	plain := t.TempDir()
	wantError(t, "a directory that is no home", open(client.HomeOptions{Dir: plain}), fs.ErrNotExist)
	must.Equal(t, len(must.Get(os.ReadDir(plain))), 0)
	link := token.Link{Peer: []byte("peer"), Secret: token.NewSecret()}.Text()
	for _, opts := range []client.HomeOptions{{Dir: link}, {Dir: m.Home(), View: link}} {
		if err := open(opts); !errors.Is(err, fs.ErrInvalid) || strings.Contains(err.Error(), link[20:40]) {
			t.Errorf("a link in place of a home or view: got %v", err)
		}
	}
	wantError(t, "no view", open(client.HomeOptions{Dir: m.Home(), View: "other"}), fs.ErrNotExist)
	m.Run("daemon", "stop")
	wantError(t, "no program", open(client.HomeOptions{Dir: m.Home(), Program: typo}), client.ErrUnreachable)
	must.Succeed(t, open(client.HomeOptions{Dir: m.Home(), Program: string(rig.Current)}))
}

func TestClientKeepsToItsView(t *testing.T) {
	m, c := newHome(t)
	apply(t, c, client.Put("f", text("first")))
	m.Run("view", "new", "other")
	wantFile(t, c.FS(t.Context()), "f", "first")
	wantError(t, "the new current view", second(openHome(t, m).FS(t.Context()).Stat("f")), fs.ErrNotExist)
}

// watch returns the events that follow the first.
func watch(t *testing.T, c *client.Client, name string, since client.Cursor) func() client.Event {
	events, failed := make(chan client.Event, 16), make(chan error, 1)
	go func() {
		failed <- c.Watch(t.Context(), name, since, func(e client.Event) error {
			events <- e
			return nil
		})
	}()
	next := func() (e client.Event) {
		t.Helper()
		select {
		case e = <-events:
		case err := <-failed:
			t.Fatalf("the watch ended: %v", err)
		}
		return e
	}
	next()
	return next
}

func TestClientOutlivesItsDaemon(t *testing.T) {
	m, c := newHome(t)
	data := noise(8 << 20)
	apply(t, c, client.Put("big", bytes.NewReader(data)), client.MkdirAll("d"))
	next := watch(t, c, "d", "")
	f := must.Get(c.FS(t.Context()).Open("big"))
	defer f.Close()
	var got bytes.Buffer
	must.Get(io.CopyN(&got, f, 1<<20))

	must.Succeed(t, m.Kill())
	apply(t, c, client.Put("elsewhere", nil))
	apply(t, c, client.Put("d/f", text("x")))
	must.Get(io.Copy(&got, f))
	if !bytes.Equal(got.Bytes(), data) {
		t.Error("the resumed read differs")
	}
	added := next()
	if want := (client.Change{Action: client.Added, Name: "d/f"}); len(added.Changes) != 1 || added.Changes[0] != want || added.Author != "a" {
		t.Errorf("got %+v", added)
	}

	apply(t, c, client.Rename("d/f", "d/g"))
	for _, e := range []client.Event{next(), watch(t, c, "d", added.Cursor)()} {
		if want := (client.Change{Action: client.Renamed, Name: "d/g", From: "d/f"}); e.Changes[0] != want {
			t.Errorf("got %+v", e)
		}
	}
}

func TestConflictsAreListedAndResolved(t *testing.T) {
	lab, ctx := rig.New(t, false), t.Context()
	a, b := newMachine(lab, "a"), lab.Machine("b", rig.Current)
	names := []string{"both", "merged", "replaced", "taken"}
	writeAll := func(m *rig.Machine, content, merged string) {
		c := openHome(t, m)
		apply(t, c, client.Put("both", text(content)), client.Put("merged", text(merged)), client.Put("replaced", text(content)), client.Put("taken", text(content)))
	}
	writeAll(a, "base\n", "1\n2\n3\n4\n5\n")
	b.Run("join", "--name", "b", a.Line("invite"))
	b.Run("sync")
	b.Run("daemon", "stop")
	writeAll(a, "from a\n", "a\n2\n3\n4\n5\n")
	a.Run("bundle", "create", "apart.ivy")
	a.Run("daemon", "stop")
	writeAll(b, "from b\n", "1\n2\n3\n4\nb\n")
	b.Try("bundle", "apply", filepath.Join(a.Dir, "apart.ivy"))

	c := openHome(t, b)
	open, err := c.Conflicts(ctx, ".")
	if err != nil || len(open) != len(names) {
		t.Fatalf("got %+v, %v", open, err)
	}
	for i, conflict := range open {
		if conflict.Name != names[i] || conflict.Kind != "edit-edit" || len(conflict.Sides) != 2 {
			t.Fatalf("got %+v", conflict)
		}
	}
	taken := open[3]
	loser := "from " + taken.Sides[1].Authors[0] + "\n"
	wantFile(t, must.Get(c.At(ctx, taken.Before)), "taken", "base\n")
	wantFile(t, must.Get(c.At(ctx, taken.Sides[1].Moment)), "taken", loser)

	broken := errors.New("broken source")
	wantError(t, "overlap", c.Resolve(ctx, taken, client.Merge()), client.ErrPrecondition)
	wantError(t, "no such side", c.Resolve(ctx, taken, client.Take(2)), fs.ErrInvalid)
	wantError(t, "cut off", c.Resolve(ctx, taken, client.Replace(iotest.ErrReader(broken))), broken)
	for i, how := range []client.Resolution{client.KeepBoth(), client.Merge(), client.Replace(text("mine")), client.Take(1)} {
		must.Succeed(t, c.Resolve(ctx, open[i], how))
	}
	wantError(t, "twice", c.Resolve(ctx, taken, client.Take(0)), client.ErrPrecondition)
	wantFile(t, c.FS(ctx), "merged", "a\n2\n3\n4\nb\n")
	wantFile(t, c.FS(ctx), "replaced", "mine")
	wantFile(t, c.FS(ctx), "taken", loser)
	if left := must.Get(c.Conflicts(ctx, ".")); len(left) > 0 || len(must.Get(c.FS(ctx).ReadDir("."))) != len(names)+1 {
		t.Errorf("left open: %+v, or a side was not kept", left)
	}
}
