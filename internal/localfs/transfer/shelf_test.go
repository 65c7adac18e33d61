package transfer

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

func TestAShelvedItemKeepsEveryField(t *testing.T) {
	it := item{
		"name", Info{FileID{1, 2}, 3, -4, 5, 6, tree.File, true, true, true, 7, true, 8, 9, true},
		objects.Content{Size: 10, Level: 11, Sum: objects.Sum{12}, Block: objects.ID{13}},
		nil, true, true, true, true, true, true,
	} // without field names, so that a new field must be thought of here
	d := itemDecoder(it.encode(nil))
	if got := d.item(); !reflect.DeepEqual(got, it) || len(d) > 0 {
		t.Fatalf("got %+v, want %+v", got, it)
	}
}

func TestAShelvedTreeRoundTrips(t *testing.T) {
	v, dir := newView(t), t.TempDir()
	v.Vault().Store().Index().Spill().Limit = 2 * itemSize
	for i := range 120 {
		write(filepath.Join(dir, fmt.Sprintf("%d/%d/f%d", i%3, i%4, i)), fmt.Sprint(i))
		write(filepath.Join(dir, fmt.Sprintf("%d/%dx", i%3, i%5)), fmt.Sprint(i))
	}
	must.Do(os.Symlink("target", dir+"/1/1link"))
	must.Do(os.Link(dir+"/0/0x", dir+"/2/3/second"))
	check := func() {
		t.Helper()
		out := t.TempDir() + "/out"
		must.Equal(t, len(v.get("/t", out)), 0)
		must.Equal(t, describe(out), describe(dir))
	}
	outlastTick(dir + "/0/0x")
	src := v.scan(v.session(), dir, "/t")
	if !src.shelf.lists.Spilled() || len(src.root.children[0].children[0].children) > 0 {
		t.Fatal("the files stayed in memory")
	}
	must.Equal(t, v.apply(src, "/t"), true)
	check()

	// A receipt spares the comparison, and a change of the view then calls for it after all.
	src = v.scan(v.session(), dir, "/t")
	must.Equal(t, src.upToDate, true)
	must.Get(v.Update(t.Context(), "", func(tx *tree.Txn) error { return tx.RemoveAll(must.Get(tx.Lookup("/t/1"))) }))
	must.Equal(t, v.apply(src, "/t"), true)
	check()

	write(dir+"/2/1x", "changed")
	write(dir+"/1/2/new", "new")
	must.Do(os.Remove(dir + "/0/0/f0"))
	must.Equal(t, v.put(dir, "/t"), true)
	check()
	must.Equal(t, v.put(dir, "/t"), false)
}
