package tree_test

import (
	"fmt"
	"runtime"
	"syscall"
	"testing"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// reportCPU adds a figure that other load on the machine hardly moves.
func reportCPU(b *testing.B) (stop func()) {
	used := func() int64 {
		var u syscall.Rusage
		must.Do(syscall.Getrusage(syscall.RUSAGE_SELF, &u))
		return u.Utime.Nano() + u.Stime.Nano()
	}
	runtime.GC()
	start := used()
	return func() { b.ReportMetric(float64(used()-start)/float64(b.N), "cpu-ns/op") }
}

// tidy does what a daemon does in the background.
func (h *home) tidy() {
	if h.SnapshotDue() {
		h.snapshot()
	}
}

func (h *home) putIn(dir tree.Path, name string, c objects.Content) {
	h.update(func(tx *tree.Txn) {
		d := must.Get(tx.MkdirAll(dir))
		if e := must.Get(tx.Child(d, name)); e.Exists() {
			must.Get(tx.Write(e, c, tree.Attrs{}))
		} else {
			must.Get(tx.Create(tree.New{Dir: d, Name: name}, c))
		}
	})
}

func BenchmarkCommit(b *testing.B) {
	for _, entries := range []int{10, 100_000} {
		b.Run(fmt.Sprint("entries=", entries), func(b *testing.B) {
			h := groupIn(b, b.TempDir())[0]
			h.fill("/d", entries)
			h.snapshot()
			c := h.content("text")
			defer reportCPU(b)()
			for i := 0; b.Loop(); i++ {
				h.putIn("/d", fmt.Sprintf("f%07d.%d", h.random.Uint64()%uint64(entries), i), c)
				h.tidy()
			}
		})
	}
}

func BenchmarkLookup(b *testing.B) {
	for _, entries := range []int{10, 100_000} {
		b.Run(fmt.Sprint("entries=", entries), func(b *testing.B) {
			h := groupIn(b, b.TempDir())[0]
			h.fill("/d", entries)
			h.snapshot()
			defer reportCPU(b)()
			for b.Loop() {
				h.get(tree.Path(fmt.Sprintf("/d/f%07d", h.random.Uint64()%uint64(entries))))
			}
		})
	}
}

func BenchmarkFold(b *testing.B) {
	const records = 2000
	h := group(b, 1)[0]
	for i := range records {
		h.putIn("/d", fmt.Sprint(i), objects.Content{})
	}
	defer reportCPU(b)()
	for b.Loop() {
		h.restart()
		must.Get(h.Refold(b.Context()))
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*records), "ns/record")
}

// BenchmarkLongHistory measures what must not grow with the number of records.
func BenchmarkLongHistory(b *testing.B) {
	for _, records := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint("records=", records), func(b *testing.B) {
			homes := groupIn(b, b.TempDir(), "")
			h, absent := homes[0], homes[1]
			for i := range 10 {
				h.do(fmt.Sprintf("put clash%d a", i))
				absent.do(fmt.Sprintf("put clash%d b", i))
			}
			h.pull(absent)
			c := h.content("text")
			for i := range records {
				h.putIn(tree.Path(fmt.Sprint("/d", i/100)), fmt.Sprint(i), c)
				h.tidy()
			}
			// Both sizes stand half way from one snapshot to the next.
			for i := range 256 {
				h.putIn("/late", fmt.Sprint(i), c)
				if i == 0 {
					h.snapshot()
				}
			}
			b.Run("conflicted", func(b *testing.B) {
				defer reportCPU(b)()
				for b.Loop() {
					must.Equal(b, len(must.Get(h.state().Conflicted())), 10)
				}
			})
			b.Run("open", func(b *testing.B) {
				defer reportCPU(b)()
				for b.Loop() {
					h.open(h.Lineage().ID())
					h.get("/d0/0")
				}
			})
			b.Run("take100", func(b *testing.B) { benchmarkTake(b, h, absent) })
		})
	}
}

func benchmarkTake(b *testing.B, h, absent *home) {
	for b.Loop() {
		b.StopTimer()
		h.tidy()
		for range 100 {
			absent.putIn("/away", fmt.Sprint(absent.random.Uint64()), objects.Content{})
		}
		h.receive(absent)
		b.StartTimer()
		h.state()
	}
}

// BenchmarkLargeTxn stores files in one record, and makes the snapshot after it.
func BenchmarkLargeTxn(b *testing.B) {
	for _, files := range []int{11_000, 100_000, 1_000_000} {
		b.Run(fmt.Sprint("files=", files), func(b *testing.B) {
			var peak uint64
			defer reportCPU(b)()
			for b.Loop() {
				h := groupIn(b, b.TempDir())[0]
				measure := func() {
					b.StopTimer()
					defer b.StartTimer()
					runtime.GC()
					var m runtime.MemStats
					runtime.ReadMemStats(&m)
					peak = max(peak, m.HeapAlloc)
				}
				c := h.content("text")
				h.update(func(tx *tree.Txn) {
					for i := 0; i < files; i += 100 {
						dir := must.Get(tx.MkdirAll(tree.Path(fmt.Sprintf("/d%d/e%d", i/10_000, i))))
						for j := range 100 {
							must.Get(tx.Create(tree.New{Dir: dir, Name: fmt.Sprint("file", j), Attrs: tree.Attrs{Mode: new(uint32(0o644)), Mtime: h.now}}, c))
						}
					}
					measure()
				})
				measure()
				h.snapshot()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*files), "ns/file")
			b.ReportMetric(float64(peak)/(1<<20), "live-MiB")
		})
	}
}
