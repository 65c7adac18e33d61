package kv

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func open(t *testing.T, dir string, room *bool) *DB {
	t.Helper()
	db, err := Open(dir, Options{Barrier: func() error { return nil }, Room: func(int64) bool { return room == nil || *room }})
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, db.Close()) })
	return db
}

func expect(t *testing.T, r Reader, want map[string]string) {
	t.Helper()
	got, last := map[string]string{}, ""
	for p, err := range Prefix(r, "") {
		must.Succeed(t, err)
		if p.Key <= last {
			t.Fatalf("%q follows %q", p.Key, last)
		}
		if v, err := r.Get(p.Key); err != nil || string(v) != string(p.Value) {
			t.Fatalf("Get(%q) = %q, %v; Scan gave %q", p.Key, v, err, p.Value)
		}
		got[p.Key] = string(p.Value)
		last = p.Key
	}
	if !maps.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestBehavesLikeAMap(t *testing.T) {
	dir, room := t.TempDir(), true
	db, rng := open(t, dir, &room), rand.New(rand.NewPCG(1, 2))
	want, then, old := map[string]string{}, map[string]string{}, db.Snapshot()
	for i := range 3000 {
		key := fmt.Sprintf("%c%d", 'a'+rng.IntN(3), rng.IntN(100))
		switch n := rng.IntN(200); {
		case n < 130:
			want[key] = fmt.Sprint(i)
			db.Apply(Pair{key, []byte(want[key])})
		case n < 192:
			delete(want, key)
			db.Apply(Pair{Key: key})
		case n < 193:
			maps.DeleteFunc(want, func(k, _ string) bool { return k[0] == key[0] })
			must.Succeed(t, db.Drop(key[:1]))
		default:
			room = n > 194
			if err := db.Flush(); err != nil && (room || !errors.Is(err, ErrNoRoom)) {
				t.Fatal(err)
			}
			expect(t, db, want)
			expect(t, old, then)
			old = db.Snapshot()
			then = maps.Clone(want)
		}
	}
	room = true
	must.Succeed(t, db.Close())
	expect(t, open(t, dir, nil), want)
}

func TestUnfinishedGenerationIsUndone(t *testing.T) {
	dir := t.TempDir()
	db := open(t, dir, nil)
	db.Apply(Pair{"changed", []byte("old")}, Pair{"removed", []byte("old")})
	must.Succeed(t, db.Flush())
	var half Changes
	half.Set("changed", []byte("new"))
	half.Set("added", []byte("new"))
	half.Set("removed", nil)
	must.Succeed(t, db.disk.writeAt(db.disk.gen+1, &half))
	must.Succeed(t, db.Close())

	db = open(t, dir, nil)
	db.Apply(Pair{"later", []byte("x")})
	must.Succeed(t, db.Flush())
	expect(t, db, map[string]string{"changed": "old", "removed": "old", "later": "x"})
}

func TestWrongValueIsRefusedAndTheIndexStartsAgain(t *testing.T) {
	dir := t.TempDir()
	db := open(t, dir, nil)
	db.Apply(Pair{"k", []byte("value")})
	must.Succeed(t, db.Flush())
	w := db.disk.db.NewWriteBatchAt(db.disk.gen)
	must.Succeed(t, errors.Join(w.Set([]byte("k"), []byte("other bytes")), w.Flush()))
	if _, err := db.Get("k"); !errors.Is(err, ErrDamaged) || !db.Doubted() {
		t.Fatalf("got %v, want damage", err)
	}
	must.Succeed(t, db.Close())
	expect(t, open(t, dir, nil), map[string]string{})
}
