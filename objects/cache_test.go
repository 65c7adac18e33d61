package objects

import (
	"testing"

	"example.org/ivy/internal/testing/must"
)

func TestEvictTakesOnlyCache(t *testing.T) {
	s := open(t, quickDir(t), Options{SegmentSize: 1})
	var all []ID
	for n, p := range []Priority{Cache, Cache, Cache, Cache, Lent} {
		must.Succeed(t, s.PutTransparent(block(byte(n)), p))
		all = append(all, block(byte(n)).id)
	}
	s.Has(all[0])
	must.Succeed(t, s.Put(block(2)))
	cached := must.Get(s.Cached())
	if len(cached) != 3 || cached[0].ID != all[1] || cached[2].ID != all[0] || cached[0].Size != framed {
		t.Fatalf("the cache is %v", cached)
	}
	must.Succeed(t, s.Evict([]ID{all[1], all[2], all[4]}))
	expectPriorities(t, s, Cache, Absent, Ordinary, Cache, Lent)
	if got := s.Usage().Cache; got != 2*framed {
		t.Errorf("the cache takes %d bytes for two blocks", got)
	}
}
