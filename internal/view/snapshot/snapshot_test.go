package snapshot

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"example.org/ivy/internal/kv"
	"example.org/ivy/objects"
)

func testKeys() *objects.Keyring { return objects.NewKeyring(objects.Secret{1}, objects.Secret{2}) }

func newForest() *Forest {
	return NewForest(objects.NewVault(objects.NewMemoryStore(), testKeys(), nil))
}

func update(t *testing.T, f *Forest, root objects.ID, changes kv.Reader) objects.ID {
	t.Helper()
	root, err := f.Update(t.Context(), root, kv.Prefix(changes, ""))
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func scan(t *testing.T, r kv.Reader, lo, hi string) (pairs []kv.Pair) {
	t.Helper()
	for p, err := range r.Scan(lo, hi) {
		if err != nil {
			t.Fatal(err)
		}
		pairs = append(pairs, p)
	}
	return pairs
}

func samePair(a, b kv.Pair) bool { return a.Key == b.Key && bytes.Equal(a.Value, b.Value) }

func TestIncrementsEqualOneBuild(t *testing.T) {
	for seed := range uint64(30) {
		r, f := rand.New(rand.NewPCG(seed, 0)), newForest()
		space, base := []int{3, 60, 3000}[seed%3], r.IntN(1e6)
		key := func(i int) string { return fmt.Sprintf("%07d", base+i) }
		all, root := &kv.Changes{}, objects.ID{}
		want := kv.Stack(all, &kv.Changes{})
		for round := range 12 {
			// Runs of keys make whole nodes come and go. Large values end nodes by size.
			changes, from, removing := &kv.Changes{}, r.IntN(space), r.IntN(3)
			for i := range r.IntN([]int{3, space + 1}[r.IntN(2)]) {
				var value []byte
				if removing == 0 || removing == 1 && r.IntN(2) == 0 {
					value = bytes.Repeat([]byte{byte(round)}, 1+r.IntN([]int{9, 40 << 10, 9}[seed%3]))
				}
				changes.Set(key((from+i)%space), value)
				all.Set(key((from+i)%space), value)
			}
			foreseen, err := f.RootAfter(t.Context(), testKeys(), root, kv.Prefix(changes, ""))
			root = update(t, f, root, changes)
			if foreseen != root || err != nil {
				t.Fatalf("seed %d, round %d: another root was foreseen: %v", seed, round, err)
			}
			if root != update(t, newForest(), objects.ID{}, want) {
				t.Fatalf("seed %d, round %d: the roots differ", seed, round)
			}
			lo, hi := key(r.IntN(space)), key(r.IntN(space+1))
			if !slices.EqualFunc(scan(t, f.Map(root), lo, hi), scan(t, want, lo, hi), samePair) {
				t.Fatalf("seed %d, round %d: the range from %s to %s differs", seed, round, lo, hi)
			}
			got, err := f.Map(root).Get(lo)
			if value, _ := want.Get(lo); err != nil || !bytes.Equal(got, value) {
				t.Fatalf("seed %d, round %d: %s differs: %v", seed, round, lo, err)
			}
		}
	}
}

func TestOneChangeWritesOnePath(t *testing.T) {
	f, changes := newForest(), &kv.Changes{}
	for i := range 20_000 {
		changes.Set(fmt.Sprint(i), []byte("old"))
	}
	root := update(t, f, objects.ID{}, changes)
	blocks := func() (n int) {
		for range f.vault.Store().IDs() {
			n++
		}
		return n
	}
	before := blocks()
	changes = &kv.Changes{}
	changes.Set("12345", []byte("new"))
	top, err := f.load(update(t, f, root, changes))
	if err != nil || blocks()-before != top.level+1 {
		t.Fatalf("%d new blocks: %v", blocks()-before, err)
	}
}

func TestNodeOutOfPlaceIsRefused(t *testing.T) {
	f := newForest()
	put := func(n node) objects.Link {
		id, err := f.vault.Put(objects.KindSnapshot, n.children, n.encode())
		if err != nil {
			t.Fatal(err)
		}
		return objects.Link{ID: id}
	}
	leaf := put(node{keys: []string{"a", "c"}, values: [][]byte{{1}, {1}}})
	for name, top := range map[string]node{
		"twice":       {level: 1, keys: []string{"c", "d"}, children: []objects.Link{leaf, leaf}},
		"wrong level": {level: 2, keys: []string{"c"}, children: []objects.Link{leaf}},
		"wrong key":   {level: 1, keys: []string{"b"}, children: []objects.Link{leaf}},
	} {
		var last error
		for _, last = range kv.Prefix(f.Map(put(top).ID), "") {
		}
		if _, ok := errors.AsType[*objects.MalformedError](last); !ok {
			t.Errorf("%s: %v", name, last)
		}
	}
}

func TestGoldenNodes(t *testing.T) {
	leaf := node{keys: []string{"a", "bc"}, values: [][]byte{{1}, {2, 3}}}
	inner := node{level: 1, keys: []string{"bc"}}
	if got := hex.EncodeToString(leaf.encode()) + " " + hex.EncodeToString(inner.encode()); got != "0001610101026263020203 01026263" {
		t.Error(got)
	}
	var ends []int
	for i := range 100 {
		if endsNode(fmt.Sprint(i), 0) {
			ends = append(ends, i)
		}
	}
	if got := fmt.Sprint(ends); got != "[51 55]" {
		t.Error(got)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\x00\x01a\x01\x01\x02bc\x02\x02\x03"), uint8(0))
	f.Add([]byte("\x01\x01a\x02bc"), uint8(2))
	f.Fuzz(func(t *testing.T, body []byte, links uint8) {
		if n := decode(body, make([]objects.Link, links)); n != nil && (!bytes.Equal(n.encode(), body) || !slices.IsSorted(n.keys)) {
			t.Fatalf("%x is encoded again as %x", body, n.encode())
		}
	})
}
