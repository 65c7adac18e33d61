package tombstone_test

import (
	"encoding/hex"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/testview"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/internal/view/tombstone"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

func sample(n int) tombstone.Tombstone {
	var versions []record.Version
	for i := range n {
		versions = append(versions, record.Version{Record: objects.ID{1}, Op: uint32(n - i)})
	}
	return tombstone.New([]tree.Path{"/key"}, versions)
}

func TestStoredForm(t *testing.T) {
	m := testview.New(1)[0]
	must.Get(m.Update(t.Context(), "", sample(1).Sign))
	var lines []string
	for _, v := range must.Get(m.Now().Folded().AllValues(record.Purges)) {
		lines = append(lines, v.Key+" "+hex.EncodeToString(v.Data))
	}
	must.Equal(t, strings.Join(lines, "\n")+"\n", string(must.Get(os.ReadFile("testdata/tombstone.txt"))))
}

func TestNoWriterCanTakeOneAwayOrAlterIt(t *testing.T) {
	members := testview.New(2)
	signer, other, stone := members[0], members[1], sample(10_000)
	tip := must.Get(signer.Update(t.Context(), "", stone.Sign))
	must.Equal(t, tombstone.In(signer.Now().Folded().Source.Reader, tip), true)
	other.Pull(signer)
	must.Get(other.Update(t.Context(), "", func(tx *tree.Txn) error {
		return errors.Join(tx.Set(record.Purges, "erase/"+stone.ID.String(), nil), tx.Set(record.Purges, "list/"+stone.ID.String()+"/1", []byte{0x80}))
	}))
	signings := must.Get(tombstone.Signings(other.Now()))
	must.Equal(t, len(signings), 1)
	must.Equal(t, signings[0].Record, tip)
	must.Equal(t, slices.Equal(must.Get(signings[0].Read(other.Now())).Versions, stone.Versions), true)
}

func FuzzRead(f *testing.F) {
	stone := sample(2)
	f.Add([]byte{0xa1, 1, 1}, codec.Encode(stone.Versions))
	f.Add([]byte{0xa1, 1, 1}, codec.Encode(stone.Versions[:1]))
	f.Add([]byte{0xa1, 1, 0x1b, 0x7f, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff}, codec.Encode(stone.Versions))
	f.Fuzz(func(t *testing.T, header, list []byte) {
		m, id := testview.New(1)[0], stone.ID.String()
		_, err := m.Update(t.Context(), "", func(tx *tree.Txn) error {
			return errors.Join(tx.Set(record.Purges, "list/"+id+"/0", list), tx.Set(record.Purges, "erase/"+id, header))
		})
		if err != nil {
			return
		}
		for _, g := range must.Get(tombstone.Signings(m.Now())) {
			read, err := g.Read(m.Now())
			if !errors.Is(err, tombstone.ErrMalformed) && !slices.Equal(read.Versions, stone.Versions) {
				t.Fatalf("an ID stands for other versions: %v, %v", read.Versions, err)
			}
		}
	})
}
