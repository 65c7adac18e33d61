package fsck

import (
	"iter"
	"sync"

	"example.org/ivy/internal/kv"
)

// meter makes one call of [Options].Progress at a time, and spares it the small steps.
type meter struct {
	report func(stage string, done, total int64) // may be nil

	mu                 sync.Mutex
	stage              string
	done, shown, total int64
}

// meterSteps is about how often a stage is reported.
const meterSteps = 1000

func (m *meter) begin(stage string, total int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stage, m.done, m.total = stage, 0, total
	m.show()
}

func (m *meter) add(n int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.moveTo(m.done + min(n, m.total))
}

func (m *meter) set(done int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.moveTo(done)
}

func (m *meter) end() { m.set(m.total) }

func (m *meter) moveTo(done int64) {
	m.done = min(max(done, m.done), m.total)
	if m.done > m.shown && (m.done == m.total || m.done-m.shown >= m.total/meterSteps) {
		m.show()
	}
}

func (m *meter) show() {
	m.shown = m.done
	if m.report != nil {
		m.report(m.stage, m.done, m.total)
	}
}

// metered tells of the bytes that scans of a reader pass.
type metered struct {
	kv.Reader
	passed func(bytes int64)
}

func (m metered) Scan(lo, hi string) iter.Seq2[kv.Pair, error] {
	return func(yield func(kv.Pair, error) bool) {
		for pair, err := range m.Reader.Scan(lo, hi) {
			m.passed(pair.Size())
			if !yield(pair, err) {
				return
			}
		}
	}
}
