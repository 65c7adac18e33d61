package mount

import (
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/config"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	ivysync "example.org/ivy/sync"
	"example.org/ivy/tree"
)

// member is a home with its view mounted.
type member struct {
	testing.TB
	home *home.Home
	view *home.View
	set  *Set
	dir  string
}

func newHome(t testing.TB) *member {
	if err := Available(); err != nil && os.Getenv("CI") != "" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip(err)
	}
	dir := t.TempDir()
	must.Do(os.WriteFile(filepath.Join(dir, "config"), []byte("listen = /ip4/127.0.0.1/tcp/0\n"), 0o600))
	must.Do(home.Create(dir, refs.NewIdentity()))
	m := &member{TB: t, dir: must.Get(Resolve(t.TempDir()))}
	log := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	m.home = must.Get(home.Open(dir, must.Get(config.Open(dir, home.Settings())), log))
	m.set = Open(m.home)
	t.Cleanup(func() {
		must.Do(m.set.Close())
		must.Do(m.home.Close())
	})
	return m
}

func alone(t testing.TB) *member {
	m := newHome(t)
	m.view = must.Get(m.home.OpenView(must.Get(m.home.NewView("main", nil))))
	m.mount(Options{})
	return m
}

func (m *member) invite(name string, lazy bool) *member {
	other := newHome(m.TB)
	ticket := must.Get(m.home.Internals().Net.Invite(m.view.Lineage, refs.Writer, 0))
	other.view = must.Get(other.home.Join(m.Context(), ticket, home.JoinOptions{JoinOptions: ivysync.JoinOptions{Name: name, Lazy: lazy}}))
	other.mount(Options{})
	other.sync()
	return other
}

func pair(t testing.TB) (a, b *member) {
	a = alone(t)
	return a, a.invite("b", false)
}

func (m *member) sync() {
	must.Get(m.home.Internals().Net.Sync(m.Context(), ivysync.SyncOptions{}))
	m.set.Show()
}

// apart runs change while a and b cannot reach each other.
func apart(a, b *member, change func()) {
	must.Do(b.home.Internals().Net.SetOffline(true))
	change()
	must.Do(b.home.Internals().Net.SetOffline(false))
	b.sync()
	a.sync()
}

func (m *member) mount(opts Options) {
	must.Get(m.set.Mount(m.Context(), Spec{Dir: m.dir, View: m.view.Key().String(), Options: opts}))
}

func (m *member) remount(opts Options) {
	must.Get(m.set.Unmount(m.dir, false))
	m.mount(opts)
}

func (m *member) path(name string) string { return m.dir + "/" + name }

func (m *member) write(name, text string) { must.Do(os.WriteFile(m.path(name), []byte(text), 0o644)) }

func (m *member) open(name string, flags int) *os.File {
	f := must.Get(os.OpenFile(m.path(name), flags, 0o644))
	m.Cleanup(func() { _ = f.Close() })
	return f
}

func (m *member) append(name, text string) {
	f := m.open(name, os.O_WRONLY|os.O_APPEND|os.O_CREATE)
	must.Get(f.WriteString(text))
	must.Do(f.Close())
}

// has checks a file through the mount, by reading and by stat.
func (m *member) has(name, want string) {
	m.Helper()
	if info, err := os.Stat(m.path(name)); err != nil || info.Size() != int64(len(want)) {
		m.Fatalf("stat %s: %v, %v; want %d bytes", name, info, err, len(want))
	}
	if got, err := os.ReadFile(m.path(name)); err != nil || string(got) != want {
		m.Fatalf("%s holds %.60q (%v), want %.60q", name, got, err, want)
	}
}

func (m *member) lacks(name string) {
	m.Helper()
	if _, err := os.Lstat(m.path(name)); !os.IsNotExist(err) {
		m.Fatalf("stat %s: %v, want it missing", name, err)
	}
}

func (m *member) lists(dir string, want ...string) {
	m.Helper()
	var got []string
	for _, e := range must.Get(os.ReadDir(m.path(dir))) {
		got = append(got, e.Name())
	}
	if !slices.Equal(got, want) {
		m.Fatalf("%s lists %q, want %q", dir, got, want)
	}
}

func (m *member) state() *tree.State { return must.Get(m.view.Tree.State(m.Context())) }

func (m *member) content(name string) objects.Content {
	s := m.state()
	return must.Get(s.Content(m.Context(), must.Get(s.Lookup(must.Get(tree.ParsePath(name))))))
}

// stored returns a file as the records have it.
func (m *member) stored(name string) string {
	c := m.content(name)
	var b strings.Builder
	must.Do(m.view.Tree.Vault().Stream(m.Context(), c, 0, c.Size, objects.Dense(&b)))
	return b.String()
}

func (m *member) records() (n uint64) {
	for _, tip := range m.state().Tips() {
		n += tip.Seq
	}
	return n
}

func (m *member) conflicts(want ...tree.Path) {
	m.Helper()
	var got []tree.Path
	for _, e := range must.Get(m.state().Conflicted()) {
		got = append(got, e.Path)
	}
	if !slices.Equal(got, want) {
		m.Fatalf("conflicts at %q, want %q", got, want)
	}
}

func readAll(f *os.File) string {
	return string(must.Get(io.ReadAll(io.NewSectionReader(f, 0, 1<<40))))
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %v, want %v", what, got, want)
	}
}
