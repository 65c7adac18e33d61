package scrub

import (
	"testing"
	"time"
)

func TestAPassRestsAsLongAsItsPeriodAllows(t *testing.T) {
	const step, month = 4 << 20, 30 * 24 * time.Hour
	for name, c := range map[string]struct {
		total             int64
		took, every, rest time.Duration
	}{
		"a fast disk keeps to the rate":   {1 << 30, 5 * time.Millisecond, month, 120 * time.Millisecond},
		"a slow disk gets three quarters": {1 << 30, time.Second, month, 3 * time.Second},
		"a short period hurries":          {16 * step, 5 * time.Millisecond, 320 * time.Millisecond, 5 * time.Millisecond},
		"one too short leaves no rest":    {1 << 40, 5 * time.Millisecond, time.Minute, 0},
	} {
		if rest := restAfter(step, c.total, c.took, c.every); rest != c.rest {
			t.Errorf("%s: it rests for %s, want %s", name, rest, c.rest)
		}
	}
}

func TestAClockThatWasAheadPutsNothingOff(t *testing.T) {
	now := time.Now()
	if due := dueAt(now.AddDate(10, 0, 0), now, time.Hour); due.After(now) {
		t.Errorf("the pass is due at %s", due)
	}
}
