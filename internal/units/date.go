package units

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
)

// date is a day of the calendar, in no zone.
type date struct{ year, month, day int }

var (
	yearFirst = regexp.MustCompile(`^(\d{4})[-/.](\d\d?)[-/.](\d\d?)$`)
	yearLast  = regexp.MustCompile(`^(\d\d?)[-/.](\d\d?)[-/.](\d{4})$`)
	shortYear = regexp.MustCompile(`^\d\d?(/\d\d?(/\d\d)?|-\d\d?-\d\d)$`)
	dayNumber = regexp.MustCompile(`^(\d\d?)(?:st|nd|rd|th)?$`)
	fullYear  = regexp.MustCompile(`^\d{4}$`)
)

func dateOf(t time.Time) date { return date{t.Year(), int(t.Month()), t.Day()} }

func (d date) String() string { return fmt.Sprintf("%04d-%02d-%02d", d.year, d.month, d.day) }

func (d date) utc() time.Time {
	return time.Date(d.year, time.Month(d.month), d.day, 0, 0, 0, 0, time.UTC)
}

func (d date) check() error {
	if dateOf(d.utc()) != d {
		return errors.New("the calendar has no such day")
	}
	return nil
}

func parseDate(s string, now time.Time) (date, error) {
	s = strings.ToLower(s)
	switch s {
	case "today":
		return dateOf(now), nil
	case "yesterday":
		return dateOf(dateOf(now).utc().Add(-day)), nil
	}
	if m := yearFirst.FindStringSubmatch(s); m != nil {
		d := date{number(m[1]), number(m[2]), number(m[3])}
		return d, d.check()
	}
	if m := yearLast.FindStringSubmatch(s); m != nil {
		return date{}, ambiguous(number(m[3]), number(m[1]), number(m[2]))
	}
	if shortYear.MatchString(s) {
		return date{}, ambiguous(0, 0, 0)
	}
	return spelledDate(s)
}

// ambiguous returns the error for a date whose first two numbers may be day and month in
// either order. Even 25/12/2026 gets it, or a script would work on some days only.
func ambiguous(year, a, b int) error {
	var readings []string
	if d := (date{year, b, a}); d.check() == nil {
		readings = append(readings, d.String())
	}
	if d := (date{year, a, b}); a != b && d.check() == nil {
		readings = append(readings, d.String())
	}
	if readings == nil {
		readings = []string{"YYYY-MM-DD"}
	}
	return fault.Usage.Errorf("ambiguous date: some put the day first, others the month").
		WithHint("start with the year: %s", strings.Join(readings, " or "))
}

// spelledDate reads a month's name, a day, a year and perhaps a weekday, in any order.
func spelledDate(s string) (date, error) {
	var d date
	for word := range strings.FieldsFuncSeq(s, func(r rune) bool { return strings.ContainsRune(" ,.-/", r) }) {
		switch m := dayNumber.FindStringSubmatch(word); {
		case m != nil && d.day == 0:
			d.day = number(m[1])
		case fullYear.MatchString(word) && d.year == 0:
			d.year = number(word)
		case monthNamed(word) != 0 && d.month == 0:
			d.month = monthNamed(word)
		case !isWeekday(word):
			return date{}, ErrNotTime
		}
	}
	switch {
	case d.month == 0, d.day == 0 && d.year == 0:
		return date{}, ErrNotTime
	case d.day != 0 && d.year != 0:
		return d, d.check()
	case !strings.Contains(s, " "): // march-2026 is more likely a name
		return date{}, ErrNotTime
	}
	return date{}, errors.New("a date needs a day, a month and a year")
}

func monthNamed(word string) int {
	for m := time.January; m <= time.December; m++ {
		if abbreviates(word, m.String()) {
			return int(m)
		}
	}
	return 0
}

func isWeekday(word string) bool {
	for d := time.Sunday; d <= time.Saturday; d++ {
		if abbreviates(word, d.String()) {
			return true
		}
	}
	return false
}

func abbreviates(word, name string) bool {
	return len(word) >= 3 && len(word) <= len(name) && strings.EqualFold(word, name[:len(word)])
}
