package objects

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/testing/must"
	"lukechampine.com/blake3"
)

func FuzzBlock(f *testing.F) {
	keys := NewKeyring(Secret{1}, Secret{2})
	f.Add(must.Get(keys.Seal(KindRecord, []Link{{ID: ID{1}}}, []byte("body"))).raw)
	f.Add(must.Get(Unsealed(KindView, []Link{{ID: ID{1}, Content: true}}, []byte("body"))).raw)
	f.Fuzz(func(t *testing.T, raw []byte) {
		b, err := ParseBlock(raw)
		if err != nil {
			return
		}
		if body, err := b.Clear(b.Kind()); err == nil && must.Get(Unsealed(b.Kind(), b.Links(), body)).id != b.id {
			t.Error("an unsealed block has two encodings")
		}
		if body, err := keys.Open(b); err == nil && must.Get(keys.Seal(b.Kind(), b.Links(), body)).id != b.id {
			t.Error("a block opens that was never sealed")
		}
	})
}

func FuzzDecompress(f *testing.F) {
	for _, n := range []int{100, MaxBlockSize, MaxBlockSize + 1} {
		_, packed := compress(make([]byte, n), new([]byte))
		f.Add(packed)
		f.Add(slices.Concat(packed, packed))
	}
	f.Fuzz(func(t *testing.T, packed []byte) {
		if body, err := decompress(packed, new([]byte)); err == nil && len(body) > MaxBlockSize {
			t.Errorf("%d bytes came out", len(body))
		}
	})
}

// FuzzList plays a member, who can seal any list and give it the right sum.
func FuzzList(f *testing.F) {
	seed := newVault()
	chunk := write(f, seed, []byte("chunk"))
	f.Add(codec.Encode([]Content{chunk, seed.keys.hole(1 << 59), chunk}), int64(0))
	f.Add(codec.Encode([]Content{seed.keys.hole(MaxFileSize), chunk}), int64(-1))
	f.Fuzz(func(t *testing.T, body []byte, off int64) {
		v := newVault()
		write(t, v, []byte("chunk"))
		c, links := Content{Size: 1, Level: 1}, []Link(nil)
		if pieces, err := codec.Decode[[]Content](body); err == nil && len(pieces) > 0 {
			c, links = v.keys.listOf(pieces)
		}
		var err error
		c.Block, err = v.Put(KindList, links, body)
		if err != nil || !c.Valid() {
			return
		}
		n, err := v.ReadAt(c, make([]byte, 64), off)
		if (err == nil || errors.Is(err, io.EOF)) && int64(n) != max(0, min(64, c.Size-off)) {
			t.Errorf("read %d bytes at %d of %d", n, off, c.Size)
		}
	})
}

// FuzzSegment damages a segment in any way, and puts any bytes in a ref frame.
func FuzzSegment(f *testing.F) {
	newSegment := func(data []byte) *segment {
		seg := &segment{priority: Ordinary, number: 1, marker: [8]byte{1, 2, 3}, file: &memoryFile{data: bytes.Clone(data)}}
		seg.size.Store(int64(len(data)))
		return seg
	}
	seed := newSegment(nil)
	must.Get(seed.write(frameBlock, blake3.Sum256([]byte("block")), []byte("block")))
	must.Get(seed.write(frameSync, blake3.Sum256(make([]byte, 8)), make([]byte, 8)))
	f.Add(seed.file.(*memoryFile).data, codec.Encode([]Ref{{Name: "n", Value: []byte("v")}}))
	f.Add([]byte{}, codec.Encode([]Ref{{Name: refRoster, Value: codec.Encode(roster{Next: 1})}}))
	f.Fuzz(func(t *testing.T, data, refs []byte) {
		seg := newSegment(data)
		last := must.Get(seg.write(frameRefs, blake3.Sum256(refs), refs))
		covered, found := int64(0), false
		for _, gap := range must.Get(seg.scan(t.Context(), span{0, last.end()}, func(f frame) error {
			covered = covered + frameHeader + int64(f.length)
			found = f.location == last
			return nil
		})) {
			covered += gap.end - gap.start
		}
		if covered != last.end() || !found {
			t.Fatalf("frames and gaps cover %d of %d bytes; last frame found: %v", covered, last.end(), found)
		}
		s := NewMemoryStore()
		s.addSegment(seg)
		if s.catchUp() == nil {
			must.Succeed(t, s.Repair(t.Context()))
			expectProblems(t, s)
		}
	})
}

func FuzzNames(f *testing.F) {
	f.Add(ID{1}.String())
	f.Add("00000001-0102030405060708.lent")
	f.Add(string(location{1, 300, 70000}.encode()))
	f.Fuzz(func(t *testing.T, text string) {
		if id, err := ParseID(text); err == nil && !bytes.EqualFold([]byte(id.String()), []byte(text)) {
			t.Errorf("ID %v", id)
		}
		if seg, ok := parseSegmentName(text); ok && seg.name() != text {
			t.Errorf("segment %s", seg.name())
		}
		loc, _ := decodeLocation([]byte(text))
		if again, rest := decodeLocation(loc.encode()); again != loc || len(rest) > 0 {
			t.Errorf("location %v came back as %v", loc, again)
		}
	})
}
