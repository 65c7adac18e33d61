package lock

import "time"

// The periods of the services in tests.
const (
	TestLapse   = 2 * time.Second
	TestPromise = 4 * time.Second
)

func init() {
	standard.renew = 100 * time.Millisecond
	standard.lapse = TestLapse
	standard.trust = 3 * time.Second
	standard.promise = TestPromise
}

// Abandon ends the renewals and tells nobody, as a crash would.
func (h *Hold) Abandon() { h.stop() }

// Asked returns how many machines have granted the hold.
func (h *Hold) Asked() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.asked)
}
