package units

import (
	"fmt"
	"time"
)

// Ago says how far t is from now: "4 minutes ago", "just now", "in 2 days".
func Ago(t, now time.Time) string {
	form := "%d %s ago"
	if t.After(now) {
		t, now, form = now, t, "in %d %s"
	}
	// Seconds, because a Duration cannot span more than 292 years.
	seconds := now.Unix() - t.Unix()
	if now.Nanosecond() < t.Nanosecond() {
		seconds--
	}
	for _, u := range []struct {
		name         string
		length, from time.Duration
	}{
		{"year", 365 * day, 365 * day},
		{"month", 730 * time.Hour, 61 * day},
		{"week", week, 2 * week},
		{"day", day, day},
		{"hour", time.Hour, time.Hour},
		{"minute", time.Minute, time.Minute},
		{"second", time.Second, time.Second},
	} {
		if seconds < int64(u.from/time.Second) {
			continue
		}
		n := seconds / int64(u.length/time.Second)
		if n > 1 {
			u.name += "s"
		}
		return fmt.Sprintf(form, n, u.name)
	}
	return "just now"
}
