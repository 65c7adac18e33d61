package objects

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/testing/must"
)

// These bytes are promised. A failure here means that stores which people have
// would no longer read, or no longer deduplicate.
func TestGoldenBytes(t *testing.T) {
	v, links := newVault(), []Link{{ID: ID{7}}, {ID: ID{8}, Content: true}}
	w := v.NewWriter(t.Context())
	must.Get(w.Write(noise(1, 300<<10)))
	must.Succeed(t, w.Zeros(1<<20))
	must.Get(w.Write([]byte("end")))
	file := must.Get(w.Close())
	list, _, err := v.Get(file.Block, KindList)
	must.Succeed(t, err)
	seg := &segment{priority: Ordinary, number: 1, marker: [8]byte([]byte("a marker")), file: &memoryFile{}}
	s := NewMemoryStore()
	s.active = seg
	s.addSegment(seg)
	must.Succeed(t, errors.Join(s.Put(must.Get(Unsealed(KindChunk, nil, []byte("x")))), s.SetRefs(Ref{Name: "n", Value: []byte("v")}), s.Sync()))

	var got strings.Builder
	for _, g := range []struct {
		name  string
		bytes []byte
	}{
		{"unsealed", must.Get(Unsealed(KindView, links, []byte("body"))).raw},
		{"sealed", must.Get(v.keys.Seal(KindRecord, links, []byte("body"))).raw},
		{"content", codec.Encode(file)},
		{"list", list},
		{"two-levels", codec.Encode(write(t, v, noise(2, 24<<20)))},
		{"segment", seg.file.(*memoryFile).data},
		{"roster", codec.Encode(roster{Next: 4, Live: []uint32{1, 3}})},
	} {
		fmt.Fprintf(&got, "%s %s\n", g.name, hex.EncodeToString(g.bytes))
	}
	if want := string(must.Get(os.ReadFile("testdata/golden.txt"))); got.String() != want {
		t.Errorf("got\n%swant\n%s", &got, want)
	}
}

func goldenFile() []byte {
	return slices.Concat(bytes.Repeat([]byte("all work and no play\n"), 30000), make([]byte, 1<<20), noise(1, 100))
}

// The store has a retired segment, a removed ref, compressed chunks, a hole, a
// list and a cached block.
func TestAStoreOfFormat1Reads(t *testing.T) {
	dir := t.TempDir()
	must.Succeed(t, os.CopyFS(dir, os.DirFS("testdata/store1")))
	s := open(t, dir, Options{})
	refs := must.Get(s.Refs(""))
	if len(refs) != 1 || refs[0].Name != "file" {
		t.Fatalf("the refs are %v", refs)
	}
	v := NewVault(s, NewKeyring(Secret{1}, Secret{2}), nil)
	if !bytes.Equal(read(t, v, must.Get(codec.Decode[Content](refs[0].Value)), 0, MaxFileSize), goldenFile()) {
		t.Error("the file changed")
	}
	expectPriorities(t, s, Absent, Cache)
	expectProblems(t, s)
}
