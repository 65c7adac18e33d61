package objects

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func TestEditsGiveTheContentOfAFreshWrite(t *testing.T) {
	v, rng := newVault(), rand.New(rand.NewPCG(3, 4))
	data := noise(0, 12<<20)
	c := write(t, v, data)
	for i := range 40 {
		from := rng.IntN(len(data) + 1)
		to := min(len(data), from+rng.IntN(1<<rng.IntN(21)))
		insert := make([]byte, rng.IntN(1<<rng.IntN(21)))
		w := v.NewWriter(t.Context())
		must.Succeed(t, w.Copy(c, 0, int64(from)))
		if i%2 == 0 {
			must.Succeed(t, w.Zeros(int64(len(insert))))
		} else {
			insert = noise(byte(i), len(insert))
			must.Get(w.Write(insert))
		}
		must.Succeed(t, w.Copy(c, int64(to), c.Size))
		c = must.Get(w.Close())
		data = slices.Replace(data, from, to, insert...)
		if fresh := write(t, v, data); fresh != c {
			t.Fatalf("edit %d: %v, but a fresh write gives %v", i, c, fresh)
		}
		off := rng.IntN(len(data))
		want := data[off:min(len(data), off+rng.IntN(1<<20))]
		got := make([]byte, len(want))
		must.Get(v.ReadAt(c, got, int64(off)))
		if !bytes.Equal(got, want) || !bytes.Equal(read(t, v, c, int64(off), int64(len(want))), want) {
			t.Fatalf("edit %d: a ranged read is wrong", i)
		}
	}
	if !bytes.Equal(read(t, v, c, 0, MaxFileSize), data) {
		t.Fatal("the whole is wrong")
	}
}

func TestWhatIsKnownIsNotStoredAgain(t *testing.T) {
	v, data := newVault(), noise(1, 16<<20)
	first := write(t, v, data)
	grows := func(what string, limit int64, do func()) {
		before := v.store.Size()
		do()
		if v.store.Size()-before > limit {
			t.Errorf("%s stored %d bytes", what, v.store.Size()-before)
		}
	}
	grows("an insertion", 1<<20, func() { write(t, v, slices.Concat(data[:5<<20], []byte("new"), data[5<<20:])) })
	grows("a new epoch", 0, func() {
		v.keys.Use(Secret{3})
		must.Succeed(t, v.store.index.Drop(keyChunk))
		v.Learn(first)
		write(t, v, data)
	})
	grows("a terabyte of zeros", 4096, func() {
		w := v.NewWriter(t.Context())
		must.Get(w.Write([]byte("a")))
		must.Succeed(t, w.Zeros(1<<40))
		if c := must.Get(w.Close()); c.Size != 1<<40+1 {
			t.Errorf("size %d", c.Size)
		}
	})
}

func TestAFalseSumIsNeitherReadNorReused(t *testing.T) {
	v := newVault()
	truth, lie := write(t, newVault(), []byte("truth")), write(t, v, []byte("false"))
	lie.Sum = truth.Sum
	v.Learn(lie)
	_, err := v.ReadAt(lie, make([]byte, 5), 0)
	if _, ok := errors.AsType[*MalformedError](err); !ok {
		t.Errorf("read gave %v", err)
	}
	if got := write(t, v, []byte("truth")); got != truth {
		t.Errorf("write gave %v", got)
	}
}

func TestSealHidesAndAuthenticates(t *testing.T) {
	keys, body := NewKeyring(Secret{1}, Secret{2}), []byte("a short secret")
	b := must.Get(keys.Seal(KindRecord, []Link{{ID: ID{9}}}, body))
	if bytes.Contains(b.raw, body) || !bytes.Equal(must.Get(keys.Open(b)), body) {
		t.Fatal("the body shows, or does not come back")
	}
	for i := range b.raw {
		raw := bytes.Clone(b.raw)
		raw[i] ^= 1
		if changed, err := ParseBlock(raw); err == nil {
			if _, err := keys.Open(changed); err == nil {
				t.Errorf("a change to byte %d passed", i)
			}
		}
	}
}
