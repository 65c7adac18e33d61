package history_test

import (
	"fmt"
	"testing"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/testing/must"
	. "example.org/ivy/internal/testing/testview"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// BenchmarkLongHistory has one member write 1,000 files over and over, with snapshots
// as the daemon makes them, and ends with one conflict.
func BenchmarkLongHistory(b *testing.B) {
	for _, records := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(records), func(b *testing.B) {
			m, other := pair()
			var tips []refs.Tip
			for i := range records {
				tips = append(tips, m.Do(fmt.Sprintf("put d%d/f%d %d", i%10, i%1000, i)))
				if i%512 == 0 {
					must.Get(m.Snapshot(ctx))
				}
			}
			other.Do("put d0/f0 other")
			m.Pull(other)
			s, h, now := m.Now(), history.New(m.Tree), m.Clock.Add(time.Hour)
			midway := Start.Add(time.Duration(records/2) * time.Minute).Format(time.RFC3339)
			recent, turn := must.Get(m.At(ctx, refs.Vector{tips[records-10]})), 0
			for _, bench := range []struct {
				name string
				run  func()
			}{
				{"time-first", func() { must.Get(history.New(m.Tree).When(ctx, s, midway, now)) }},
				{"time", func() { must.Get(h.When(ctx, s, midway, now)) }},
				{"prefix", func() { must.Get(h.When(ctx, s, tips[records/2].Record.Short(), now)) }},
				{"open-past", func() { turn++; must.Get(must.Get(m.At(ctx, refs.Vector{tips[turn*7919%records]})).Root()) }},
				{"conflicts", func() { must.Get(conflict.List(s, "/")) }},
				{"diff", func() {
					for _, err := range history.Diff(ctx, recent, s) {
						must.Do(err)
					}
				}},
				{"log-20", func() { readLog(s, history.Filter{}, 20) }},
				{"log-file", func() { readLog(s, history.Filter{Path: "/d1/f1"}, records) }},
			} {
				b.Run(bench.name, func(b *testing.B) {
					for b.Loop() {
						bench.run()
					}
				})
			}
		})
	}
}

func readLog(s *tree.State, filter history.Filter, limit int) {
	for _, err := range history.Log(ctx, s, filter) {
		must.Do(err)
		limit--
		if limit == 0 {
			return
		}
	}
}
