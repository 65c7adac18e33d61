package units

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
)

// clock is a time of day as it was typed. Its zero value is the start of a day.
type clock struct {
	given                      bool
	hour, minute, second, nano int
	half                       string // "am", "pm" or ""
	offset, zone               string // "+01:00", "CET"
}

var (
	clockForm  = regexp.MustCompile(`(?i)(?:^|,? at |,? |\B[T_])(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?: ?([ap]m)\b)?| ?([ap]m)\b)`)
	offsetForm = regexp.MustCompile(`^(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?$`)
	zoneForm   = regexp.MustCompile(`^\(?([Zz]|utc|gmt|[A-Z]{3,5})\)?$`)
)

// cutClock takes the time of day and its zone out of s, leaving the date.
func cutClock(s string) (c clock, rest string) {
	at := clockForm.FindStringIndex(s)
	if at == nil {
		return c, s
	}
	m := clockForm.FindStringSubmatch(s)
	c = clock{
		given: true, hour: number(m[1]), minute: number(m[2]), second: number(m[3]),
		nano: nanoseconds(m[4]), half: strings.ToLower(m[5] + m[6]),
	}
	words := strings.Fields(s[:at[0]])
	for word := range strings.FieldsSeq(s[at[1]:]) {
		switch zone := zoneForm.FindStringSubmatch(word); {
		case c.offset == "" && offsetForm.MatchString(word):
			c.offset = word
		case c.zone == "" && zone != nil && monthNamed(word) == 0:
			c.zone = strings.ToUpper(zone[1])
		default:
			words = append(words, word)
		}
	}
	return c, strings.Join(words, " ")
}

// on returns the moment at which clocks show c on day d.
func (c clock) on(d date, local *time.Location) (time.Time, error) {
	outOfRange := c.hour > 23 || c.minute > 59 || c.second > 59
	badHalfDay := c.half != "" && (c.hour < 1 || c.hour > 12)
	if outOfRange || badHalfDay {
		return time.Time{}, errors.New("there is no such time of day")
	}
	if c.half != "" {
		c.hour %= 12
	}
	if c.half == "pm" {
		c.hour += 12
	}
	loc, err := c.location(d, local)
	if err != nil {
		return time.Time{}, err
	}
	t := time.Date(d.year, time.Month(d.month), d.day, c.hour, c.minute, c.second, c.nano, loc)
	if c.given && (t.Hour() != c.hour || t.Minute() != c.minute) {
		return time.Time{}, fmt.Errorf("clocks in %s skipped that time", loc)
	}
	if dateOf(t) != d { // clocks skipped midnight: the day starts with the jump
		_, t = t.ZoneBounds()
	}
	return t, nil
}

func (c clock) location(d date, local *time.Location) (*time.Location, error) {
	if m := offsetForm.FindStringSubmatch(c.offset); m != nil {
		if number(m[2]) > 23 {
			return nil, errors.New("there is no such zone offset")
		}
		seconds := number(m[2])*3600 + number(m[3])*60
		if m[1] == "-" {
			seconds = -seconds
		}
		return time.FixedZone(c.offset, seconds), nil
	}
	switch c.zone {
	case "":
		return local, nil
	case "Z", "UTC", "GMT":
		return time.UTC, nil
	}
	// Abbreviations are not unique, so only those of the local zone are known.
	for _, months := range []int{0, -3, 3, -6, 6} {
		if name, offset := d.utc().AddDate(0, months, 0).In(local).Zone(); name == c.zone {
			return time.FixedZone(name, offset), nil
		}
	}
	return nil, fault.Usage.Errorf("%s is not the local zone, and such abbreviations are ambiguous", c.zone).
		WithHint("give the zone as an offset, such as +01:00")
}
