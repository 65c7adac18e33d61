package objects

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func block(n byte) Block { return must.Get(Unsealed(KindChunk, nil, noise(n, 1000))) }

// commit stores a block and a ref to it, and returns where the block lies.
func commit(t *testing.T, s *Store, n byte) (path string, offset int64) {
	t.Helper()
	must.Succeed(t, errors.Join(s.Put(block(n)), s.SetRefs(Ref{Name: "head", Value: []byte{n}})))
	at := must.Get(s.locate(block(n).id))
	return at.seg.path, int64(at.offset)
}

func scribble(t *testing.T, path string, offset int64) {
	t.Helper()
	f := must.Get(os.OpenFile(path, os.O_WRONLY, 0))
	must.Get(f.WriteAt([]byte("damage"), offset))
	must.Succeed(t, f.Close())
}

func rebuilt(t *testing.T, dir string) *Store {
	t.Helper()
	must.Succeed(t, os.RemoveAll(filepath.Join(dir, indexDir)))
	s := must.Get(Open(dir, Options{}))
	t.Cleanup(func() { must.Succeed(t, s.Close()) })
	return s
}

func head(s *Store) byte { return must.Get(s.Refs("head"))[0].Value[0] }

func TestDamageIsNeverServedAndAPutHealsIt(t *testing.T) {
	s := must.Get(Open(t.TempDir(), Options{}))
	defer func() { must.Succeed(t, s.Close()) }()
	path, offset := commit(t, s, 1)
	scribble(t, path, offset+100)
	_, err := s.Get(block(1).id)
	if _, ok := errors.AsType[*DamagedError](err); !ok || s.Has(block(1).id) {
		t.Fatalf("got %v", err)
	}
	must.Succeed(t, s.Put(block(1)))
	must.Get(s.Get(block(1).id))
}

func TestRebuildStepsOverDamageInDurableData(t *testing.T) {
	for _, within := range []int64{-frameHeader, atFrameLength - frameHeader, 100} {
		s := must.Get(Open(t.TempDir(), Options{}))
		path, offset := commit(t, s, 1)
		commit(t, s, 2)
		must.Succeed(t, s.Close())
		scribble(t, path, offset+within)
		s = rebuilt(t, s.dir)
		if s.Has(block(1).id) || !s.Has(block(2).id) || head(s) != 2 {
			t.Errorf("damage at %d: wrong blocks or head", within)
		}
	}
}

func TestARefDoesNotOutliveATornBlockBeforeIt(t *testing.T) {
	s := must.Get(Open(t.TempDir(), Options{}))
	commit(t, s, 1)
	must.Succeed(t, s.Sync())
	path, offset := commit(t, s, 2)
	unsynced := s.Size()
	must.Succeed(t, errors.Join(s.Close(), os.Truncate(path, unsynced)))
	scribble(t, path, offset)
	s = rebuilt(t, s.dir)
	if head(s) != 1 {
		t.Fatalf("head is %d", head(s))
	}
	commit(t, s, 2)
	must.Get(s.Get(block(2).id))
}

func TestOneProcessAtATime(t *testing.T) {
	s := rebuilt(t, t.TempDir())
	if _, err := Open(s.dir, Options{}); err == nil {
		t.Fatal("opened twice")
	}
}
