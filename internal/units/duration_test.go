package units

import (
	"testing"
	"time"
)

func TestParseDuration(t *testing.T) {
	for s, want := range map[string]time.Duration{
		"0": 0, "30s": 30 * time.Second, "1d12h": 36 * time.Hour, "1.5d": 36 * time.Hour, "2w": 14 * day,
		"1 hour 5 min": 65 * time.Minute, "3µs": 3000, "14D": 14 * day,
	} {
		if got, err := ParseDuration(s); err != nil || got != want {
			t.Errorf("ParseDuration(%q) = %v, %v; want %v", s, got, err, want)
		}
	}
	for _, s := range []string{"", "30", "-1s", "1h30", "1M", "1y", "d", "1,5h", "100000d100000d"} {
		if got, err := ParseDuration(s); !refused(err) {
			t.Errorf("ParseDuration(%q) = %v, %v", s, got, err)
		}
	}
}

func TestFormatDuration(t *testing.T) {
	for d, want := range map[time.Duration]string{
		0: "0s", 250400 * time.Microsecond: "250ms", 1520 * time.Millisecond: "1.5s", 59700 * time.Millisecond: "1m",
		-125 * time.Second: "-2m5s", day - time.Second: "1d", 36*time.Hour + time.Minute: "1d12h",
	} {
		if got := FormatDuration(d); got != want {
			t.Errorf("FormatDuration(%v) = %q, want %q", d, got, want)
		}
	}
}

func TestDurationFlagRoundTrips(t *testing.T) {
	for _, s := range []string{"0", "14d", "1d2h3m4.5s", "1m500ms"} {
		var d Duration
		if err := d.Set(s); err != nil || d.Set("bad") == nil || d.String() != s {
			t.Errorf("%q became %q, %v", s, d, err)
		}
	}
}

func TestAgo(t *testing.T) {
	now := time.Date(2026, 3, 2, 0, 0, 0, 0, time.UTC)
	for d, want := range map[time.Duration]string{
		time.Millisecond: "just now", time.Second: "1 second ago", 299 * time.Second: "4 minutes ago",
		-49 * time.Hour: "in 2 days", 20 * day: "2 weeks ago", 364 * day: "11 months ago", 800 * day: "2 years ago",
	} {
		if got := Ago(now.Add(-d), now); got != want {
			t.Errorf("Ago(%v) = %q, want %q", d, got, want)
		}
	}
}
