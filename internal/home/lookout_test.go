package home

import (
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
)

func TestALookoutOwnsUpToEveryAbsentBlock(t *testing.T) {
	const blocks = 4*lookoutBatch + 10
	idOf := func(i int) objects.ID { return objects.ID{byte(i), byte(i >> 8)} }
	for _, absent := range []int{0, lookoutBatch - 1, lookoutBatch, 2*lookoutBatch - 1, 3 * lookoutBatch, blocks - 1, blocks} {
		lacks := func(id objects.ID) bool { return id == idOf(absent) }
		var l lookout
		edit := func() (refused int) {
			refused = blocks
			for i := range blocks {
				if !l.has(idOf(i), lacks) {
					refused = i
				}
			}
			return refused
		}
		refused := edit()
		if !l.wasRight(lacks) {
			refused = edit()
			must.Equal(t, l.wasRight(lacks), true)
		}
		must.Equal(t, refused, absent)
	}
}
