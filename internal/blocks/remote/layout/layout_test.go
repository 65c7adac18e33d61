package layout

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"example.org/ivy/internal/blocks/remote/backend"
	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// The golden remote is promised. Its owner wrote /note twice.
const goldenRemote = "testdata/remote1"

var owner = refs.IdentityFrom(refs.Seed{1})

func golden(name backend.Name) []byte {
	return must.Get(os.ReadFile(filepath.Join(goldenRemote, string(name))))
}

func goldenHead() (backend.Name, []byte) {
	name := Heads + "/" + backend.Name(must.Get(os.ReadDir(filepath.Join(goldenRemote, string(Heads))))[0].Name())
	return name, golden(name)
}

func TestGoldenBytes(t *testing.T) {
	must.Equal(t, string(golden(backend.Marker)), Marker)
	name, data := goldenHead()
	h, file, err := ParseHead(data)
	must.Succeed(t, err)
	listed, ok := ParseHeadFile(backend.File{Name: name, Size: int64(len(data))})
	must.Equal(t, ok && listed == file, true)
	_, again, err := h.Sign(owner)
	must.Equal(t, err == nil && bytes.Equal(again, data), true)

	kinds := map[objects.Kind]int{}
	for _, run := range h.Runs {
		index := golden(h.Writer().Index(run.Index))
		packs := must.Get(ParseIndex(run, index))
		sameRun, again := EncodeIndex(packs)
		must.Equal(t, sameRun == run && bytes.Equal(again, index), true)
		for _, pack := range packs {
			rest := golden(h.Writer().Pack(pack.Name))
			for _, e := range pack.Blocks {
				b := must.Get(objects.ParseBlock(rest[:e.Size]))
				must.Equal(t, b.ID() == e.ID && b.Kind() == e.Kind, true)
				rest = rest[e.Size:]
				kinds[e.Kind]++
			}
			must.Equal(t, len(rest), 0)
		}
	}
	must.Equal(t, [3]int{kinds[objects.KindView], kinds[objects.KindRecord], kinds[objects.KindChunk]}, [3]int{1, 2, 2})
}

func TestEachByteOfAHeadIsSigned(t *testing.T) {
	_, data := goldenHead()
	for i := range data {
		altered := slices.Clone(data)
		altered[i] ^= 1
		if _, _, err := ParseHead(altered); !errors.Is(err, ErrDamaged) {
			t.Fatalf("byte %d: %v", i, err)
		}
	}
}

func TestALaterFormatIsNewerNotDamaged(t *testing.T) {
	type later struct {
		Member refs.Key `cbor:"1,keyasint"`
		More   int      `cbor:"99,keyasint"`
	}
	body := codec.Encode(later{Member: owner.Key()})
	_, _, headErr := ParseHead(codec.Encode(signed{Body: body, Sig: owner.Sign(signHead, body)}))
	for _, err := range []error{headErr, CheckMarker([]byte("ivy remote 2\n"))} {
		_, newer := errors.AsType[*objects.NewerError](err)
		must.Equal(t, newer, true)
	}
	must.Succeed(t, CheckMarker([]byte("ivy rem")))
}

// FuzzHead signs its input, as any member could.
func FuzzHead(f *testing.F) {
	_, data := goldenHead()
	f.Add(must.Get(codec.Decode[signed](data)).Body)
	f.Fuzz(func(t *testing.T, body []byte) {
		h, file, err := ParseHead(codec.Encode(signed{Body: body, Sig: owner.Sign(signHead, body)}))
		if err == nil && (h.Member != owner.Key() || file.Writer != h.Writer()) {
			t.Fatalf("took the head of %s as that of %s", h.Member, file.Writer)
		}
	})
}

func FuzzIndex(f *testing.F) {
	_, data := goldenHead()
	h, _, _ := ParseHead(data)
	f.Add(golden(h.Writer().Index(h.Runs[0].Index)))
	f.Fuzz(func(t *testing.T, data []byte) {
		packs, _ := ParseIndex(Run{Index: TokenOf(data)}, data)
		for _, pack := range packs {
			var size int64
			for _, e := range pack.Blocks {
				size += int64(e.Size)
			}
			if size == 0 || size > MaxPackSize {
				t.Fatalf("took a pack of %d bytes", size)
			}
		}
	})
}
