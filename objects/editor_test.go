package objects

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"example.org/ivy/internal/testing/must"
)

// edit lays data over c from off on.
func edit(t *testing.T, v *Vault, c Content, off int, data []byte) Content {
	at, n := int64(off), int64(len(data))
	w := v.NewEditor(t.Context(), c.Size, at, n)
	must.Succeed(t, w.Copy(c, 0, at))
	must.Succeed(t, w.Zeros(max(0, at-c.Size)))
	must.Get(w.Write(data))
	must.Succeed(t, w.Copy(c, at+n, c.Size))
	return must.Get(w.Close())
}

func leaves(v *Vault, c Content) (all []Piece) {
	for p, err := range v.Pieces(c, 0, c.Size) {
		all = append(all, must.Get(p, err))
	}
	return all
}

func TestSmallEditsActAsOnASlice(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			v, rng := newVault(), rand.New(rand.NewPCG(seed, 7))
			model := noise(byte(seed), rng.IntN(1<<(4*seed+2)))
			c := write(t, v, model)
			for i := range 250 {
				data, off := noise(byte(i), 1+rng.IntN(1<<rng.IntN(18))), len(model)
				switch choice := rng.IntN(20); {
				case choice == 0:
					off += rng.IntN(200 << 10)
				case choice == 1:
					clear(data)
					fallthrough
				case choice < 4+3*int(seed%4):
					off = rng.IntN(off + 1)
				}
				before := c
				c = edit(t, v, c, off, data)
				model = append(model, make([]byte, max(0, off+len(data)-len(model)))...)
				unchanged := off >= int(before.Size) || bytes.HasPrefix(data, model[off:min(off+len(data), int(before.Size))])
				copy(model[off:], data)
				must.Equal(t, c.Size, int64(len(model)))
				must.Equal(t, must.Get(v.HasPrefix(t.Context(), c, before)), unchanged)
				if i%50 == 49 {
					expectBytes(t, v, c, model, rng.IntN(len(model)))
				}
			}
			if n := len(leaves(v, c)); n > 20+len(model)/settled || c.Level > 4 {
				t.Errorf("%d bytes lie in %d pieces, under %d levels", len(model), n, c.Level)
			}
		})
	}
}

// expectBytes also wants Equal to notice a change to the byte at flip.
func expectBytes(t *testing.T, v *Vault, c Content, want []byte, flip int) {
	t.Helper()
	if !bytes.Equal(read(t, v, c, 0, c.Size), want) {
		t.Fatal("the bytes are wrong")
	}
	other := slices.Clone(want)
	other[flip]++
	whole, flipped := write(t, v, want), write(t, v, other)
	must.Equal(t, must.Get(v.Equal(t.Context(), c, whole)), true)
	must.Equal(t, must.Get(v.Equal(t.Context(), whole, c)), true)
	must.Equal(t, must.Get(v.Equal(t.Context(), c, flipped)), false)
	must.Equal(t, must.Get(v.Equal(t.Context(), flipped, c)), false)
}

// stored returns the bytes that the store grows by, on average, in n calls of step.
func stored(v *Vault, n int, step func(i int)) int64 {
	before := v.store.Size()
	for i := range n {
		step(i)
	}
	return (v.store.Size() - before) / int64(n)
}

func TestAppendsCostLittleAndEndUpAsTheChunksOfTheWhole(t *testing.T) {
	const line, lines = 86, 6000
	v, data := newVault(), noise(1, line*lines)
	var c Content
	each := stored(v, lines, func(i int) { c = edit(t, v, c, i*line, data[i*line:][:line]) })
	if each > 1400 {
		t.Errorf("an append stores %d bytes", each)
	}
	expectBytes(t, v, c, data, 0)
	got, whole := leaves(v, c), leaves(v, write(t, v, data))
	if n := len(whole) - 2; n < 1 || !slices.Equal(got[:n], whole[:n]) || len(got) > len(whole)+24 {
		t.Errorf("%d pieces, which do not start with the %d of the whole", len(got), len(whole))
	}
}

func TestEditsOfALargeFileCostLittle(t *testing.T) {
	v, data := newVault(), noise(1, 24<<20)
	c := write(t, v, data)
	if each := stored(v, 200, func(i int) { c = edit(t, v, c, int(c.Size), noise(byte(i), 86)) }); each > 2000 {
		t.Errorf("an append stores %d bytes", each)
	}
	for _, page := range []int{0, 1000} {
		c = edit(t, v, c, page*4096, noise(255, 4096)) // the first cuts up a chunk
		if each := stored(v, 20, func(i int) { c = edit(t, v, c, page*4096, noise(byte(i), 4096)) }); each > 26<<10 {
			t.Errorf("a write of page %d stores %d bytes", page, each)
		}
	}
}

func TestTinyPatchesLeaveNoTinyPieces(t *testing.T) {
	v := newVault()
	c := edit(t, v, write(t, v, noise(1, 100)), 1<<20, []byte("end"))
	for i := range 300 { // backwards into a hole, and forwards through a chunk
		c = edit(t, v, edit(t, v, c, 1<<20-1-i, []byte("x")), i, []byte("y"))
	}
	if n := len(leaves(v, c)); n > 40 {
		t.Errorf("%d pieces", n)
	}
}

func TestAnAppendNeedsNoChunk(t *testing.T) {
	v, data := newVault(), noise(1, 6000)
	c := edit(t, v, write(t, v, data[:5000]), 5000, data[5000:5500])
	lazy := newVault()
	must.Succeed(t, lazy.store.Put(must.Get(v.Block(c.Block))))
	longer := edit(t, lazy, c, 5500, data[5500:])
	fetching := lazy.WithFetch(func(id ID) error { return lazy.store.Put(must.Get(v.Block(id))) })
	expectBytes(t, fetching, longer, data, 0)
}

func TestResealingKeepsTheSum(t *testing.T) {
	from, data := newVault(), noise(1, 300<<10)
	c := edit(t, from, edit(t, from, write(t, from, data), 9000, []byte("patch")), 1<<20, []byte("end"))
	to := NewVault(NewMemoryStore(), NewKeyring(Secret{1}, Secret{9}), nil)
	resealed := must.Get(to.Reseal(t.Context(), from, c))
	must.Equal(t, resealed.Same(c) && resealed.Block != c.Block, true)
	must.Equal(t, bytes.Equal(read(t, to, resealed, 0, c.Size), read(t, from, c, 0, c.Size)), true)
}
