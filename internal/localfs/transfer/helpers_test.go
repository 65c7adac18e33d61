package transfer

import (
	"bytes"
	"crypto/rand"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// view is a real store with one view in it.
type view struct {
	*tree.Tree
	t    testing.TB
	self refs.Key
}

func newView(t testing.TB) *view {
	store := must.Get(objects.Open(t.TempDir(), objects.Options{}))
	t.Cleanup(func() { must.Do(store.Close()) })
	id := refs.NewIdentity()
	lineage := must.Get(must.Get(refs.OpenRegistry(store)).Create(id, "main", []refs.Member{{Key: id.Key(), Name: "a", Role: refs.Writer}}))
	return &view{must.Get(tree.Open(tree.Options{Identity: id, Store: store, Lineage: lineage, Now: time.Now, Rand: rand.Reader})), t, id.Key()}
}

func (v *view) session() *Session {
	return &Session{Vault: v.Vault(), Lineage: v.Lineage().ID(), Self: v.self}
}

func (v *view) state() *tree.State { return must.Get(v.State(v.t.Context())) }

func (v *view) scan(s *Session, local string, p tree.Path) *Source {
	previous, _ := v.state().Lookup(p)
	return must.Get(s.Scan(v.t.Context(), local, ScanOptions{Base: v.state(), Previous: previous}))
}

// apply mirrors src, and reports whether that took a record.
func (v *view) apply(src *Source, p tree.Path) bool {
	ctx := v.t.Context()
	tip := must.Get(v.Update(ctx, "", func(tx *tree.Txn) error { return src.Apply(ctx, tx, Target{Path: p, Delete: true}) }))
	src.Committed(tip)
	return !tip.Record.IsZero()
}

func (v *view) put(local string, p tree.Path) bool { return v.apply(v.scan(v.session(), local, p), p) }

func (v *view) get(p tree.Path, local string) []Skip {
	s := v.session()
	must.Do(s.Extract(v.t.Context(), v.state(), must.Get(v.state().Lookup(p)), local))
	return s.Skips()
}

func (v *view) text(c objects.Content) string {
	var b bytes.Buffer
	must.Do(v.Vault().Stream(v.t.Context(), c, 0, c.Size, objects.Dense(&b)))
	return b.String()
}

func (v *view) content(p tree.Path) objects.Content {
	return must.Get(v.state().Content(v.t.Context(), must.Get(v.state().Lookup(p))))
}

func (v *view) cat(p tree.Path) string { return v.text(v.content(p)) }

func write(path, text string) {
	must.Do(os.MkdirAll(filepath.Dir(path), 0o755))
	must.Do(os.WriteFile(path, []byte(text), 0o644))
}

// localTree makes files that hold their own names.
func localTree(t testing.TB, names ...string) string {
	dir := t.TempDir()
	for _, name := range names {
		write(filepath.Join(dir, name), name)
	}
	return dir
}

func namesIn(dir string) string {
	d := must.Get(OpenDir(dir))
	defer d.Close()
	return strings.Join(must.Get(d.Names()), " ")
}

// outlastTick waits until the clock has left the tick of a file's last change.
func outlastTick(path string) { time.Sleep(must.Get(Stat(path, false)).racyFor(time.Now())) }
