package objects

import (
	"bytes"
	"errors"
	"testing"

	"example.org/ivy/internal/testing/must"
)

func TestAReadNamesAndHealsDamageToAnyByteOfAChunk(t *testing.T) {
	s := open(t, quickDir(t), Options{})
	v, data := NewVault(s, NewKeyring(Secret{1}, Secret{2}), nil), noise(1, 20)
	c := write(t, v, data)
	sound := must.Get(s.Get(c.Block))
	healing := v.WithFetch(func(ID) error { return s.Put(sound) })
	for i, b := range sound.raw {
		at := must.Get(s.locate(c.Block))
		must.Get(at.seg.file.WriteAt([]byte{b ^ 2}, int64(at.offset)+int64(i)))
		err := v.Stream(t.Context(), c, 0, c.Size, Dense(new(bytes.Buffer)))
		if damage, ok := errors.AsType[*DamagedError](err); !ok || damage.ID != c.Block || s.Has(c.Block) {
			t.Fatalf("with byte %d changed, a read gives %v", i, err)
		}
		if !bytes.Equal(read(t, healing, c, 0, c.Size), data) {
			t.Fatalf("with byte %d changed, it is not healed", i)
		}
	}
}
