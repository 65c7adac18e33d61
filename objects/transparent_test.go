package objects

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"example.org/ivy/internal/testing/must"
)

const framed = frameHeader + atLinks + 1000 // what block(n) takes in a segment

func TestTheFirmestPriorityWins(t *testing.T) {
	s := open(t, quickDir(t), Options{})
	for n, order := range [][]Priority{{Cache, Cache}, {Cache, Lent}, {Lent, Cache}, {Lent, Ordinary}, {Ordinary, Cache}} {
		for _, p := range order {
			must.Succeed(t, s.put(block(byte(n)), p))
		}
	}
	if got, want := s.Usage(), (Usage{Ordinary: 2 * framed, Lent: 3 * framed, Cache: 2 * framed}); got != want {
		t.Errorf("usage is %+v, want %+v", got, want)
	}
	expectPriorities(t, s, Cache, Lent, Lent, Ordinary, Ordinary, Absent)
	must.Succeed(t, s.Close())
	s = rebuilt(t, s.dir)
	expectPriorities(t, s, Cache, Lent, Lent, Ordinary, Ordinary)
	if d := must.Get(s.DisplaceOn("", 1<<40)); d.Bytes != 5*framed || len(d.Blocks) != 3 {
		t.Errorf("displaced %+v", d)
	}
	expectPriorities(t, s, Absent, Absent, Absent, Ordinary, Ordinary)
}

func TestWritingCachedContentMakesItOrdinary(t *testing.T) {
	from, v, data := newVault(), newVault(), noise(1, 1<<20)
	c := write(t, from, data)
	for _, id := range ids(from.store) {
		must.Succeed(t, v.store.PutTransparent(must.Get(from.store.Get(id)), Cache))
	}
	v.Learn(c)
	v.keys.Use(Secret{3})
	if write(t, v, data) != c || len(must.Get(v.store.DisplaceOn("", 1<<40)).Blocks) > 0 || !slices.Equal(read(t, v, c, 0, c.Size), data) {
		t.Fatal("a file of this home's own depends on the cache")
	}
}

func TestDisplaceTakesTheCacheAndThenTheBestReplicated(t *testing.T) {
	s := open(t, quickDir(t), Options{SegmentSize: 1})
	for n, p := range []Priority{Lent, Lent, Lent, Cache} {
		must.Succeed(t, s.PutTransparent(block(byte(n)), p))
	}
	must.Succeed(t, s.Rank(t.Context(), func(id ID) int { return map[ID]int{block(1).id: 5}[id] }))
	for _, n := range []byte{3, 1, 0, 2} {
		if d := must.Get(s.DisplaceOn(s.dir, 1)); !slices.Equal(d.Blocks, []ID{block(n).id}) || d.Bytes != framed {
			t.Fatalf("displaced %+v, want block %d", d, n)
		}
	}
	if left := files(t, filepath.Join(s.dir, transparentDir)); len(left) > 0 {
		t.Errorf("%d files are left", len(left))
	}
}

func TestTransparentDataMayVanishInAnyWay(t *testing.T) {
	harms := map[string]func(*testing.T, string){
		"deleted":   func(t *testing.T, path string) { must.Succeed(t, os.Remove(path)) },
		"directory": func(t *testing.T, path string) { must.Succeed(t, os.RemoveAll(filepath.Dir(path))) },
		"truncated": func(t *testing.T, path string) { must.Succeed(t, os.Truncate(path, 100)) },
		"damaged":   func(t *testing.T, path string) { scribble(t, path, 100) },
	}
	for name, harm := range harms {
		for _, closed := range []bool{false, true} {
			t.Run(name, func(t *testing.T) {
				s := open(t, quickDir(t), Options{})
				must.Succeed(t, s.PutTransparent(block(0), Lent))
				harm(t, must.Get(s.locate(block(0).id)).seg.path)
				if closed {
					s = reopened(t, s)
				}
				told := make(chan []ID, 2)
				s.WatchLost(func(lost []ID) { told <- lost })
				if _, err := s.Get(block(0).id); !isMissing(err) || s.Has(block(0).id) || len(ids(s)) > 0 {
					t.Fatalf("got %v", err)
				}
				if lost := <-told; !slices.Equal(lost, []ID{block(0).id}) || must.Get(s.lookup(block(0).id)) != (location{}) {
					t.Fatalf("told of %v, or the entry is still there", lost)
				}
				must.Succeed(t, errors.Join(s.PutTransparent(block(0), Lent), s.Repair(t.Context())))
				expectPriorities(t, s, Lent)
				expectProblems(t, s)
			})
		}
	}
}

func TestAWriteNoticesThatItsSegmentWasDeleted(t *testing.T) {
	s := open(t, quickDir(t), Options{})
	must.Succeed(t, s.PutTransparent(block(0), Cache))
	must.Succeed(t, errors.Join(os.Remove(must.Get(s.locate(block(0).id)).seg.path), s.PutTransparent(block(1), Cache)))
	expectPriorities(t, s, Absent, Cache)
}

func TestLendDirIsRememberedAndNotShared(t *testing.T) {
	lend := t.TempDir()
	s, other := open(t, quickDir(t), Options{}), open(t, quickDir(t), Options{})
	must.Succeed(t, errors.Join(s.PutTransparent(block(0), Lent), s.SetLendDir(lend), s.PutTransparent(block(1), Lent),
		s.PutTransparent(block(2), Cache), other.SetLendDir(lend), s.Close()))
	s = rebuilt(t, s.dir)
	must.Succeed(t, errors.Join(s.SetLendDir(lend), s.PutTransparent(block(3), Lent)))
	expectPriorities(t, s, Lent, Lent, Cache, Lent)
	expectPriorities(t, reopened(t, other), Absent, Absent)
	must.Succeed(t, os.RemoveAll(lend))
	expectPriorities(t, s, Lent, Absent, Cache, Absent)
}
