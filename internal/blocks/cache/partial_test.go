package cache

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testhome"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

func noise(seed byte, n int) []byte {
	b := make([]byte, n)
	must.Get(rand.NewChaCha8([32]byte{seed}).Read(b))
	return b
}

// lazyPair returns a view that holds files, and a lazy member's.
func lazyPair(t *testing.T, files ...[]byte) (full, lazy *home.View, contents []objects.Content) {
	homes := testhome.Share(t, 1, Settings()...)
	full = homes[0].View
	must.Get(full.Write(t.Context(), home.WriteOptions{}, func(tx *tree.Txn) error {
		for i, data := range files {
			w := full.Tree.Vault().NewWriter(t.Context())
			must.Get(w.Write(data))
			contents = append(contents, must.Get(w.Close()))
			must.Get(tx.Create(tree.New{Dir: must.Get(tx.Root()), Name: fmt.Sprint(i)}, contents[i]))
		}
		return nil
	}))
	return full, homes[0].InviteLazy("b").View, contents
}

func TestReaderAsksInBatches(t *testing.T) {
	files := [][]byte{noise(0, 40<<20)}
	for i := range 250 {
		files = append(files, noise(byte(i+1), 1000))
	}
	_, v, contents := lazyPair(t, files...)
	asks := &counter{Observer: v.Home.Observer()}
	v.Home.Observe(asks)
	r := NewReader(t.Context(), v, time.Minute)
	defer r.Close()
	must.Get(0, r.ExpectAll(t.Context(), contents))
	for i, c := range contents {
		var got bytes.Buffer
		if err := r.Vault.Stream(t.Context(), c, 0, c.Size, objects.Dense(&got)); err != nil || !bytes.Equal(got.Bytes(), files[i]) {
			t.Fatalf("file %d: %d bytes, %v", i, got.Len(), err)
		}
	}
	blocks := len(must.Get(v.Home.Store.Cached()))
	if n := asks.n.Load(); blocks < 500 || n > 25 {
		t.Errorf("%d requests for %d blocks", n, blocks)
	}
	if _, received := v.Home.Net.Traffic(); received > 42<<20 {
		t.Errorf("received %d bytes", received)
	}
}

func TestReaderFetchesOnlyItsRange(t *testing.T) {
	data := noise(0, 16<<20)
	_, v, contents := lazyPair(t, data)
	random, c := rand.New(rand.NewPCG(1, 2)), contents[0]
	for range 12 {
		offset, n := random.Int64N(c.Size), random.Int64N(1<<random.IntN(22))+1
		before, r := v.Home.Store.Usage().Cache, NewReader(t.Context(), v, time.Minute)
		r.Expect(c, offset, n)
		var got bytes.Buffer
		err := r.Vault.Stream(t.Context(), c, offset, n, objects.Dense(&got))
		r.Close()
		if err != nil || !bytes.Equal(got.Bytes(), data[offset:min(offset+n, c.Size)]) {
			t.Fatalf("%d bytes at %d: %v", n, offset, err)
		}
		if fetched := v.Home.Store.Usage().Cache - before; fetched > n+1100<<10 {
			t.Errorf("fetched %d bytes to read %d", fetched, n)
		}
	}
}

// Whatever has come to lie under a root, or was written there, is among the changes.
func TestChangesMissNothing(t *testing.T) {
	v, random := testhome.Share(t, 1)[0].View, rand.New(rand.NewPCG(3, 4))
	write := func(change func(*tree.Txn) error) *tree.State {
		_, _ = v.Tree.Update(t.Context(), "", change) // some random moves are refused
		return must.Get(v.Tree.State(t.Context()))
	}
	under := func(s *tree.State, c changes) map[tree.Path]string {
		files := map[tree.Path]string{}
		for e, err := range c.entries(s, []tree.Entry{must.Get(s.Lookup("/pin"))}) {
			must.Get(0, err)
			if e.Type == tree.File {
				files[e.Path] = e.Version()
			}
		}
		return files
	}
	s := write(func(tx *tree.Txn) error { must.Get(tx.MkdirAll("/pin")); return nil })
	var n news
	seen, arrivals := under(s, n.take(v.Tree)), 0
	for i := range 400 {
		var all, dirs []tree.Entry
		for e, err := range s.Walk(must.Get(s.Root())) {
			must.Get(0, err)
			if e.IsDir() {
				dirs = append(dirs, e)
			}
			if e.Path != "/" && e.Path != "/pin" {
				all = append(all, e)
			}
		}
		name := tree.New{Dir: dirs[random.IntN(len(dirs))], Name: fmt.Sprint(i)}
		s = write(func(tx *tree.Txn) (err error) {
			switch kind := random.IntN(5); {
			case kind == 0 || len(all) == 0:
				_, err = tx.Create(name, objects.Content{})
			case kind == 1:
				_, err = tx.Mkdir(name)
			case kind == 2:
				err = tx.Rename(all[random.IntN(len(all))], name.Dir, name.Name)
			case kind == 3:
				_, err = tx.Link(name, all[random.IntN(len(all))])
			default:
				_, err = tx.Write(all[random.IntN(len(all))], objects.Content{}, tree.Attrs{})
			}
			return err
		})
		if random.IntN(3) > 0 {
			continue
		}
		changed, whole := under(s, n.take(v.Tree)), under(s, changes{all: true})
		maps.Copy(seen, changed)
		for path, version := range whole {
			if seen[path] != version {
				t.Fatalf("step %d missed %s", i, path)
			}
		}
		for path := range changed {
			arrivals++
			if whole[path] == "" {
				t.Fatalf("step %d went outside, to %s", i, path)
			}
		}
	}
	if arrivals < 20 {
		t.Fatalf("only %d files arrived", arrivals)
	}
}

func TestInterestHasTwoMarks(t *testing.T) {
	m, now := marks{high: 4, low: 1, halfLife: time.Hour}, time.Unix(1e9, 0)
	var h habit
	for i := range 4 {
		if h.Keen {
			t.Fatalf("keen after %d reads", i)
		}
		h = h.read(now.Add(time.Duration(i)*time.Second), m)
	}
	if !h.aged(now.Add(90*time.Minute), m).Keen {
		t.Error("lost interest between the marks")
	}
	if h.aged(now.Add(3*time.Hour), m).Keen || h.read(now.Add(3*time.Hour), m).Keen {
		t.Error("kept interest below the low mark, or regained it below the high one")
	}
}

func TestVersionsGoWholeOrNotAtAll(t *testing.T) {
	ids := func(names ...byte) (list []objects.ID) {
		for _, name := range names {
			list = append(list, objects.ID{name})
		}
		return list
	}
	units := []unit{{blocks: ids(1, 2)}, {blocks: ids(2, 3, 4)}, {blocks: ids(5, 6)}}
	if got := wholeUnits(units, ids(1, 2, 3, 5), idSet{{6}: true}); !slices.Equal(got, ids(1, 5)) {
		t.Errorf("got %v", got)
	}
}

// counter counts requests for blocks.
type counter struct {
	home.Observer
	n atomic.Int64
}

func (c *counter) Fetched() { c.n.Add(1) }
