package record

import (
	"bytes"
	"encoding/hex"
	"errors"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/internal/codec"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

var (
	testLog = refs.Log{Member: refs.Key{1}, ID: refs.LogID{0, 2}}
	file    = FirstIno(testLog.Member, 7).Nth(1, File)
)

func newVault() *objects.Vault {
	return objects.NewVault(objects.NewMemoryStore(), objects.NewKeyring(objects.Secret{1}, objects.Secret{2}), nil)
}

// everyField is a valid record that leaves out no field of the format.
func everyField() Record {
	seen := []Version{{Record: objects.ID{9}, Op: 3}, {Op: 1}}
	f, g := Slot{Dir: Root, Name: "f"}, Slot{Dir: Root, Name: "g"}
	return Record{
		Lineage: objects.ID{3}, Log: testLog, Seq: 1, Time: -5, Full: true, Message: "m",
		Seen: refs.Vector{{Log: refs.Log{Member: refs.Key{4}}, Seq: 2, Record: objects.ID{9}}},
		Ops: []Op{
			{Kind: Inode, Ino: file, Nonce: 7, Mode: new(uint32(0o644)), Owner: &Owner{UID: 1, GID: 2}},
			{
				Kind: Write, Ino: file, Supersedes: seen[:1], Mtime: new(int64(6)), Spans: []Span{{Offset: 1, Length: 2}}, Append: true,
				Content: &objects.Content{Size: 3, Sum: objects.Sum{5}, Block: objects.ID{6}}, Unreviewed: seen[:1],
			},
			{Kind: Link, Ino: file, Link: 8, At: f, Exclusive: true},
			{Kind: Rename, Ino: file, At: g, From: f, Resolves: true},
			{Kind: Unlink, Ino: file, At: g, Saw: seen[1:], Absorbed: true},
			{Kind: Inode, Ino: file.Nth(2, Symlink), Nonce: 7, Target: "t"},
			{Kind: SetAttrs, Ino: Root, Mode: new(uint32(0))},
			{Kind: Set, Space: Tags, Key: "k", Value: []byte("v")},
			{Kind: End},
		},
	}
}

func TestGoldenRecord(t *testing.T) {
	text, err := os.ReadFile("testdata/record.hex")
	if err != nil {
		t.Fatal(err)
	}
	golden, err := hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	if err != nil {
		t.Fatal(err)
	}
	want := everyField()
	if got := codec.Encode(want); !bytes.Equal(got, golden) {
		t.Fatalf("the stored form has changed:\n%x", got)
	}
	if got, err := decode(golden, want.links()); err != nil || !reflect.DeepEqual(*got, want) {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func TestOperationsSpill(t *testing.T) {
	for _, c := range []struct{ ops, size, blocks int }{{blockOps, 1, 0}, {blockOps + 1, 1, 1}, {3000, 1, 2}, {20, MaxValue, 4}} {
		vault := newVault()
		b := NewBuilder(vault, Record{Log: testLog, Seq: 1, Full: true})
		for i := range c.ops {
			if err := b.Add(Op{Kind: Set, Space: Tags, Key: "k", Nonce: Nonce(i), Value: make([]byte, c.size)}); err != nil {
				t.Fatal(err)
			}
		}
		marker := NewMarker(refs.NewIdentity())
		marker.Mark(b)
		if err := b.Store(); err != nil {
			t.Fatal(err)
		}
		r := NewReader(vault)
		rec, err := r.Get(b.ID)
		if err != nil || len(rec.Blocks()) != c.blocks || rec.Len() != c.ops {
			t.Fatalf("%+v: %v", c, err)
		}
		if !marker.Marked(rec) {
			t.Errorf("%+v: the mark does not fit the stored record", c)
		}
		n := uint32(0)
		for op, err := range r.Ops(rec) {
			if same, _ := r.Op(rec, n); err != nil || op.Nonce != Nonce(n) || same.Nonce != op.Nonce {
				t.Fatalf("%+v: operation %d: %v", c, n, err)
			}
			n++
		}
		if past, err := r.Op(rec, n); int(n) != c.ops || past != nil || err != nil {
			t.Fatalf("%+v: read %d: %v", c, n, err)
		}
	}
}

func TestBrokenRules(t *testing.T) {
	for name, spoil := range map[string]func(*Record){
		"no number":         func(r *Record) { r.Seq = 0 },
		"vector not full":   func(r *Record) { r.Full = false },
		"sees its own log":  func(r *Record) { r.Seen[0].Log = testLog },
		"long message":      func(r *Record) { r.Message = strings.Repeat("m", MaxMessage+1) },
		"no earlier record": func(r *Record) { r.Seq = 2 },
		"no spilled block":  func(r *Record) { r.Spilled = []uint32{1} },
		"unlinked content":  func(r *Record) { r.Ops[1].Content.Block[0]++ },
		"another's inode":   func(r *Record) { r.Log.Member[0]++ },
		"mode":              func(r *Record) { *r.Ops[0].Mode = 0o10000 },
		"append in between": func(r *Record) { r.Ops[1].Spans[0].Offset = 0 },
		"no source":         func(r *Record) { r.Ops[3].From = Slot{} },
		"NUL in a target":   func(r *Record) { r.Ops[5].Target = "\x00" },
		"no key":            func(r *Record) { r.Ops[7].Key = "" },
		"no kind":           func(r *Record) { r.Ops[8].Kind = 0 },
	} {
		rec := everyField()
		links := rec.links()
		spoil(&rec)
		if _, err := decode(codec.Encode(rec), links); err == nil || !IsInvalid(refuse(objects.ID{}, err)) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(codec.Encode(everyField()))
	rec := everyField()
	links := rec.links()
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, links := range [][]objects.Link{nil, links, slices.Concat([]objects.Link{{ID: objects.ID{1}}}, links)} {
			rec, err := decode(body, links)
			if err != nil {
				continue
			}
			canonical := codec.Encode(rec)
			if again, err := decode(canonical, links); err != nil || !bytes.Equal(codec.Encode(again), canonical) {
				t.Fatalf("%x is not stable: %v", body, err)
			}
		}
	})
}

func FuzzSpilledOps(f *testing.F) {
	f.Add(codec.Encode(everyField().Ops[2:]), uint32(7))
	keys := objects.NewKeyring(objects.Secret{1}, objects.Secret{2})
	f.Fuzz(func(t *testing.T, body []byte, count uint32) {
		vault := objects.NewVault(objects.NewMemoryStore(), keys, nil)
		id, err := vault.Put(objects.KindOps, nil, body)
		if err != nil {
			return
		}
		r, rec := NewReader(vault), &Record{Log: testLog, Spilled: []uint32{count}, blocks: []objects.ID{id}}
		if err := r.Verify(rec); err != nil {
			if _, newer := errors.AsType[*objects.NewerError](err); !newer && !IsInvalid(err) {
				t.Fatalf("neither invalid nor newer: %v", err)
			}
		} else if op, err := r.Op(rec, count-1); err != nil || op.Check(testLog) != nil {
			t.Fatalf("a verified block fails: %v", err)
		}
	})
}
