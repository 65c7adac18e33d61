package objects

import (
	"fmt"
	"testing"

	"example.org/ivy/internal/kv"
	"example.org/ivy/internal/testing/must"
)

func TestScrubNamesWhatTheIndexLacksAmongManySmallBlocks(t *testing.T) {
	s := must.Get(Open(t.TempDir(), Options{SegmentSize: 32 << 10}))
	defer func() { must.Do(s.Close()) }()
	v := NewVault(s, NewKeyring(Secret{}, Secret{}), nil)
	var ids []ID
	for i := range 2*scrubBatch + 1 {
		ids = append(ids, must.Get(v.Put(KindChunk, nil, fmt.Append(nil, i))))
	}
	scrub := func() (blocks []ID) {
		for _, p := range must.Get(s.Scrub(t.Context(), ScrubOptions{Data: true})) {
			must.Equal(t, p.Kind, IndexWrong)
			blocks = append(blocks, p.Block)
		}
		return blocks
	}
	must.Equal(t, len(scrub()), 0)
	lost := []ID{ids[0], ids[1], ids[scrubBatch], ids[2*scrubBatch]}
	for _, id := range lost {
		s.index.Apply(kv.Pair{Key: blockKey(id)})
	}
	must.Equal(t, fmt.Sprint(scrub()), fmt.Sprint(lost))
	must.Do(s.Repair(t.Context()))
	must.Equal(t, len(scrub()), 0)
}
