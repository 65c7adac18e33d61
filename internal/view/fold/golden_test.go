package fold

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// sample folds a state with every kind of key. Its records have made-up IDs, so
// that its bytes depend on neither the cipher nor the compressor.
func sample(t testing.TB) *State {
	t.Helper()
	a, b, gone := refs.Log{Member: refs.Key{0xa}}, refs.Log{Member: refs.Key{0xb}}, refs.Log{Member: refs.Key{0xc}}
	view := &refs.View{Members: []refs.Member{{Key: a.Member, Role: refs.Writer}, {Key: b.Member, Role: refs.Writer}, {Key: gone.Member, Role: refs.Removed}}}
	vault := objects.NewVault(objects.NewMemoryStore(), objects.NewKeyring(objects.Secret{}, objects.Secret{}), nil)
	s, err := Load(NewSource(vault), view, &kv.Changes{})
	if err != nil {
		t.Fatal(err)
	}
	f := NewApplier(s)
	take := func(tip, prev refs.Tip, seen refs.Vector, ops ...record.Op) {
		rec := &record.Record{ID: tip.Record, Log: tip.Log, Seq: tip.Seq, Time: 1000, Seen: seen, Full: true}
		depth, _, err := f.depthOf(rec)
		if err == nil {
			err = f.begin(rec, prev, depth)
		}
		for i := 0; i < len(ops) && err == nil; i++ {
			err = f.Apply(&ops[i])
		}
		if err != nil || f.end(false) != nil {
			t.Fatal(err)
		}
	}
	series := record.Ino{0x11}
	x, y, file, link := series.Nth(1, record.Dir), series.Nth(2, record.Dir), series.Nth(3, record.File), series.Nth(4, record.Symlink)
	at := func(dir record.Ino, name string) record.Slot { return record.Slot{Dir: dir, Name: name} }
	a1, a2, b1 := refs.Tip{Log: a, Seq: 1, Record: objects.ID{0xa1}}, refs.Tip{Log: a, Seq: 2, Record: objects.ID{0xa2}}, refs.Tip{Log: b, Seq: 1, Record: objects.ID{0xb1}}
	first := func(op uint32) []record.Version { return []record.Version{{Record: a1.Record, Op: op}} }
	take(a1, refs.Tip{Log: a}, nil,
		record.Op{Kind: record.Link, Ino: x, At: at(record.Root, "x"), Exclusive: true},
		record.Op{Kind: record.Link, Ino: y, At: at(record.Root, "y")},
		record.Op{Kind: record.Inode, Ino: file, Mode: new(uint32(0o600)), Owner: &record.Owner{UID: 1, GID: 2}},
		record.Op{Kind: record.Link, Ino: file, At: at(x, "f")},
		record.Op{Kind: record.Set, Space: record.Tags, Key: "v1", Value: []byte("tag")})
	take(a2, a1, nil,
		record.Op{Kind: record.Rename, Ino: x, At: at(y, "x"), From: at(record.Root, "x"), Supersedes: first(0)},
		record.Op{Kind: record.Unlink, Ino: file, At: at(x, "f"), Supersedes: first(3), Saw: first(2)},
		record.Op{Kind: record.Inode, Ino: link, Target: "t"},
		record.Op{Kind: record.Link, Ino: link, Link: 5, At: at(x, "f")})
	take(b1, refs.Tip{Log: b}, refs.Vector{a1, {Log: gone, Seq: 1, Record: objects.ID{0xc1}}},
		record.Op{Kind: record.Rename, Ino: y, At: at(x, "y"), From: at(record.Root, "y"), Supersedes: first(1)},
		record.Op{Kind: record.Write, Ino: file, Mtime: new(int64(-7)), Content: &objects.Content{Size: 3, Sum: objects.Sum{5}, Block: objects.ID{6}}},
		record.Op{Kind: record.End})
	return f.Moved(view, f.Flatten())
}

func TestGoldenSnapshot(t *testing.T) {
	var got strings.Builder
	for p := range kv.Prefix(sample(t).Pairs(), "") {
		fmt.Fprintf(&got, "%c %x = %x\n", p.Key[0], p.Key[1:], p.Value)
	}
	want, err := os.ReadFile("testdata/pairs.txt")
	if err != nil || got.String() != string(want) {
		t.Fatalf("the stored form has changed (%v):\n%s", err, &got)
	}
}
