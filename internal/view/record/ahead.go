package record

import (
	"iter"
	"runtime"
)

// maxAhead bounds the blocks that are decoded before their turn, well within the cache.
const maxAhead = 4

// spilled yields the operations of each block that rec has spilled, up to the first fault.
// Other processors decode the next blocks meanwhile. They fetch nothing: what fails there
// is tried again in its turn, by the caller's goroutine.
func (r *Reader) spilled(rec *Record) iter.Seq2[[]Op, error] {
	return func(yield func([]Op, error) bool) {
		var ahead []chan []Op
		defer func() {
			for _, result := range ahead {
				<-result
			}
		}()
		for i := range rec.blocks {
			var ops []Op
			if len(ahead) > 0 {
				ops = <-ahead[0]
				ahead = ahead[1:]
			}
			for next := i + 1 + len(ahead); next < len(rec.blocks) && len(ahead) < min(runtime.GOMAXPROCS(0), maxAhead); next++ {
				result := make(chan []Op, 1)
				ahead = append(ahead, result)
				go func() {
					ops, _ := r.WithVault(r.vault.WithFetch(nil)).block(rec, next)
					result <- ops
				}()
			}
			var err error
			if ops == nil {
				ops, err = r.block(rec, i)
			}
			if !yield(ops, err) || err != nil {
				return
			}
		}
	}
}
