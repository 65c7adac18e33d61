package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// slack is the garbage that may pile up between collections. Go's default, as
	// much as is live, collects far too often on a small heap and wastes a large one.
	slack = 40 << 20
	// These bound that garbage, as a share of what is live.
	leastPercent, mostPercent = 30, 400
	// releaseAfter is how long after the last collection free memory goes back to the
	// system.
	releaseAfter = 3 * time.Second
)

func gauge(name string) int64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}

// paceMemory tunes the garbage collector, and gives free memory back when the daemon is
// idle. It runs for the life of the process. It wakes only after a collection, so an
// idle daemon pays next to nothing for it.
func paceMemory() {
	if os.Getenv("GOGC") != "" {
		return
	}
	collected := make(chan struct{}, 1)
	idle := time.NewTimer(releaseAfter)
	var releasedHeap int64
	for watching := false; ; {
		if !watching {
			runtime.AddCleanup(new([64]byte), func(c chan struct{}) { c <- struct{}{} }, collected)
			live := max(gauge("/gc/heap/live:bytes"), 1)
			debug.SetGCPercent(int(min(max(100*slack/live, leastPercent), mostPercent)))
		}
		watching = true
		select {
		case <-collected:
			watching = false
			idle.Reset(releaseAfter)
		case <-idle.C:
			held := gauge("/memory/classes/heap/objects:bytes") + gauge("/memory/classes/heap/free:bytes")
			if held-releasedHeap > 8<<20 {
				runtime.GC() // pools take two collections to empty
				debug.FreeOSMemory()
				releasedHeap = gauge("/gc/heap/live:bytes")
			}
		}
	}
}
