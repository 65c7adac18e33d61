package units

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
)

// ErrNotTime marks text that does not look like a time, and so may be a name.
var ErrNotTime = errors.New("not a date or time")

const (
	timeHint = `write a time like 2026-03-02, "2026-03-02 14:00", yesterday or "2h ago"`
	lastUnix = 253402300799 // the end of the year 9999
)

var (
	unixForm     = regexp.MustCompile(`^@(-?)(\d+)(?:\.(\d+))?$`)
	agoForm      = regexp.MustCompile(`(?i)^(an? |\d)(.*)[ .]ago$`)
	calendarSpan = regexp.MustCompile(`(?i)^(\d{1,4}) ?(?:(mo|months?)|y|years?)$`)
)

// ParseTime reads a date, a time of day, both, a distance such as "2h ago", or
// @ and Unix seconds. Without a zone it means now's Location, and a date alone
// is the start of that day. The error matches [ErrNotTime] only if s is no
// attempt at a time: a date that is impossible or ambiguous gets the reason.
func ParseTime(s string, now time.Time) (time.Time, error) {
	t, err := parseTime(strings.Join(strings.Fields(s), " "), now)
	if err == nil {
		return t.In(now.Location()), nil
	}
	refusal := fault.Usage.Errorf("time %q: %w", s, err)
	if errors.Is(err, ErrNotTime) {
		refusal = fault.Usage.Errorf("%q is %w", s, err)
	}
	if refusal.Hint() == "" {
		refusal = refusal.WithHint(timeHint)
	}
	return time.Time{}, refusal
}

func parseTime(s string, now time.Time) (time.Time, error) {
	if strings.EqualFold(s, "now") {
		return now, nil
	}
	if m := unixForm.FindStringSubmatch(s); m != nil {
		seconds, err := strconv.ParseInt(m[2], 10, 64)
		if err != nil || seconds > lastUnix {
			return time.Time{}, fault.Usage.Errorf("out of range").WithHint("@ takes seconds, not milliseconds")
		}
		if m[1] == "-" {
			return time.Unix(-seconds, -int64(nanoseconds(m[3]))), nil
		}
		return time.Unix(seconds, int64(nanoseconds(m[3]))), nil
	}
	if m := agoForm.FindStringSubmatch(s); m != nil {
		if strings.HasSuffix(m[1], " ") {
			m[1] = "1"
		}
		return before(now, m[1]+m[2])
	}
	c, rest := cutClock(s)
	d, err := parseDate(rest, now)
	if err != nil && (rest != "" || !c.given) {
		return time.Time{}, err
	}
	if rest == "" {
		d = dateOf(now)
	}
	return c.on(d, now.Location())
}

func before(now time.Time, span string) (time.Time, error) {
	m := calendarSpan.FindStringSubmatch(span)
	if m == nil {
		d, err := ParseDuration(span)
		return now.Add(-d), err
	}
	months := number(m[1])
	if m[2] == "" {
		months *= 12
	}
	t := now.AddDate(0, -months, 0)
	if t.Day() != now.Day() { // that month is shorter: stay on its last day
		t = t.AddDate(0, 0, -t.Day())
	}
	return t, nil
}

// number reads a few digits that a pattern has matched; none make 0.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

func nanoseconds(fraction string) int {
	return number((fraction + "000000000")[:9])
}
