package units

import (
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
)

const (
	day  = 24 * time.Hour
	week = 7 * day
)

var durationTerm = regexp.MustCompile(`^` + decimal + `\s*(\pL+)\s*`)

// ParseDuration reads a duration such as 30s, 1d12h or "2 weeks". A day is 24
// hours. Negative durations are refused.
func ParseDuration(s string) (time.Duration, error) {
	refuse := func(why string) (time.Duration, error) {
		return 0, fault.Usage.Errorf("duration %q %s", s, why).
			WithHint("write a duration like 30s, 2m, 12h, 14d, 2w or 1d12h")
	}
	rest := strings.TrimSpace(s)
	if rest == "0" {
		return 0, nil
	}
	if strings.HasPrefix(rest, "-") {
		return refuse("is negative")
	}
	sum := new(big.Int)
	for more := true; more; more = rest != "" {
		m := durationTerm.FindStringSubmatch(rest)
		if m == nil {
			return refuse("is not a number with a unit")
		}
		if m[2] == "M" {
			return refuse("is ambiguous: M may mean minutes or months")
		}
		unit := durationUnit(strings.ToLower(m[2]))
		if unit == 0 {
			return refuse("has an unknown unit")
		}
		n, _ := scale(m[1], int64(unit))
		sum.Add(sum, n)
		rest = rest[len(m[0]):]
	}
	if !sum.IsInt64() {
		return refuse("is longer than 292 years")
	}
	return time.Duration(sum.Int64()), nil
}

func durationUnit(name string) time.Duration {
	switch name {
	case "ns":
		return time.Nanosecond
	case "us", "µs", "μs":
		return time.Microsecond
	case "ms":
		return time.Millisecond
	case "s", "sec", "secs", "second", "seconds":
		return time.Second
	case "m", "min", "mins", "minute", "minutes":
		return time.Minute
	case "h", "hr", "hrs", "hour", "hours":
		return time.Hour
	case "d", "day", "days":
		return day
	case "w", "week", "weeks":
		return week
	}
	return 0
}

// FormatDuration rounds d to two units at most: "250ms", "1.5s", "2m5s", "14d".
func FormatDuration(d time.Duration) string {
	precision := time.Nanosecond
	switch size := d.Abs(); {
	case size >= day:
		precision = time.Hour
	case size >= time.Hour:
		precision = time.Minute
	case size >= 10*time.Second:
		precision = time.Second
	case size >= time.Second:
		precision = 100 * time.Millisecond
	case size >= time.Millisecond:
		precision = time.Millisecond
	case size >= time.Microsecond:
		precision = time.Microsecond
	}
	return spell(d.Round(precision))
}

// spell writes d exactly, leaving out the units that are zero.
func spell(d time.Duration) string {
	var b strings.Builder
	if d < 0 {
		b.WriteByte('-')
		d = d.Abs()
	}
	for i, unit := range []time.Duration{day, time.Hour, time.Minute} {
		if d >= unit {
			fmt.Fprintf(&b, "%d%c", d/unit, "dhm"[i])
			d %= unit
		}
	}
	if d > 0 || b.Len() == 0 {
		b.WriteString(d.String())
	}
	return b.String()
}

// Duration is a flag value that holds a [time.Duration].
type Duration time.Duration

// Set parses s with [ParseDuration].
func (d *Duration) Set(s string) error {
	v, err := ParseDuration(s)
	if err == nil {
		*d = Duration(v)
	}
	return err
}

// String returns text that Set reads back exactly.
func (d Duration) String() string {
	if d == 0 {
		return "0" // what pflag knows as "no default to show"
	}
	return spell(time.Duration(d))
}

// Type names the value in help texts.
func (Duration) Type() string { return "duration" }
