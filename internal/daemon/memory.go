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
	// releaseAfter is the pause in which memory goes back to the system.
	releaseAfter = 3 * time.Second
)

func gauge(name string) int64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}

// paceMemory runs for the life of the process. It wakes only after a collection, so
// an idle daemon pays next to nothing for it.
func paceMemory() {
	if os.Getenv("GOGC") != "" {
		return
	}
	collected := make(chan struct{}, 1)
	calm := time.NewTimer(releaseAfter)
	var calmHeap int64
	for watching := false; ; {
		if !watching {
			runtime.AddCleanup(new([64]byte), func(c chan struct{}) { c <- struct{}{} }, collected)
			debug.SetGCPercent(int(min(max(100*slack/max(gauge("/gc/heap/live:bytes"), 1), 50), 400)))
		}
		watching = true
		select {
		case <-collected:
			watching = false
			calm.Reset(releaseAfter)
		case <-calm.C:
			held := gauge("/memory/classes/heap/objects:bytes") + gauge("/memory/classes/heap/free:bytes")
			if held-calmHeap > 8<<20 {
				runtime.GC() // pools take two collections to empty
				debug.FreeOSMemory()
				calmHeap = gauge("/gc/heap/live:bytes")
			}
		}
	}
}
