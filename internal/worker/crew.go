package worker

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Crew shares work out among the processors. It is safe for concurrent use. With a nil
// Crew, the caller does it all, in order.
type Crew chan struct{}

// NewCrew returns a crew with one helper for each processor.
func NewCrew() Crew { return make(Crew, runtime.GOMAXPROCS(0)) }

// Each calls work for the numbers below n, in any order, and returns when all are done.
// The caller works too and takes on only helpers that are free, so work may call Each.
func (c Crew) Each(n int, work func(i int)) {
	var next atomic.Int64
	var helpers sync.WaitGroup
	take := func() int { return int(next.Add(1)) - 1 }
	hired := 1
	for i := take(); i < n; i = take() {
		for hired < min(cap(c), n-i) && c.hire() {
			hired++
			helpers.Go(func() {
				for i := take(); i < n; i = take() {
					work(i)
				}
				<-c
			})
		}
		work(i)
	}
	helpers.Wait()
}

func (c Crew) hire() bool {
	select {
	case c <- struct{}{}:
		return true
	default:
		return false
	}
}
