package worker

import (
	"sync/atomic"
	"testing"
)

func TestACrewDoesEachPieceOnceEvenWhenNested(t *testing.T) {
	for _, crew := range []Crew{nil, NewCrew(), make(Crew, 8)} {
		var done [40][40]atomic.Int32
		crew.Each(len(done), func(i int) {
			crew.Each(len(done[i]), func(j int) { done[i][j].Add(1) })
		})
		for i := range done {
			for j := range done[i] {
				if n := done[i][j].Load(); n != 1 {
					t.Fatalf("piece %d of %d was done %d times", j, i, n)
				}
			}
		}
	}
}
