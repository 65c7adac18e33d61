package policy

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/units"
	"example.org/ivy/refs"
)

// MaxCopies bounds the copies and the zones that a rule may ask for.
const MaxCopies = 16

const maxValue = 200

// Field names one part of a policy, as its flag does.
type Field string

// The fields.
const (
	Copies       Field = "copies"
	Zones        Field = "zones"
	Within       Field = "within"
	Availability Field = "availability"
	Retention    Field = "keep"
	Priority     Field = "priority"
)

// Fields lists them in the order in which they are shown.
var Fields = []Field{Copies, Zones, Within, Availability, Retention, Priority}

// Clean checks a value as people type it, and returns the form that is stored.
func (f Field) Clean(value string) (string, error) {
	if len(value) > maxValue {
		return "", fault.Usage.Errorf("--%s takes at most %d bytes", f, maxValue)
	}
	return f.apply(&Policy{}, strings.TrimSpace(value), refs.Key{})
}

func (f Field) apply(p *Policy, value string, by refs.Key) (clean string, err error) {
	switch f {
	case Copies, Zones:
		n, err := strconv.Atoi(value)
		if err != nil || n < 1 || n > MaxCopies {
			return "", fault.Usage.Errorf("--%s takes a number from 1 to %d, not %q", f, MaxCopies, value)
		}
		if f == Copies {
			p.Copies = n
		} else {
			p.Zones = n
		}
		return strconv.Itoa(n), nil
	case Within:
		p.Within, err = units.ParseDuration(value)
		return value, err
	case Availability:
		p.Availability, err = parseShare(value)
		return strconv.FormatFloat(p.Availability, 'f', -1, 64), err
	case Retention:
		p.Keep, err = ParseKeep(value)
		p.KeepBy = by
		return strings.ToLower(strings.ReplaceAll(value, " ", "")), err
	case Priority:
		value = strings.ToLower(value)
		if value != "ordinary" && value != "transparent" {
			return "", fault.Usage.Errorf("--priority takes ordinary or transparent, not %q", value)
		}
		p.Transparent = value == "transparent"
		p.PriorityBy = by
		return value, nil
	}
	return "", fault.Usage.Errorf("a policy has no field %q", f)
}

// parseShare rounds to nine places, which is what a manifest holds.
func parseShare(value string) (float64, error) {
	number, percent := strings.CutSuffix(value, "%")
	share, err := strconv.ParseFloat(strings.TrimSpace(strings.Replace(number, ",", ".", 1)), 64)
	if percent {
		share /= 100
	}
	if err == nil {
		share, err = strconv.ParseFloat(fmt.Sprintf("%.9f", share), 64)
	}
	if err != nil || !(share > 0 && share < 1) {
		return 0, fault.Usage.Errorf("--availability takes a share between 0 and 1, not %q", value).WithHint("write it like 0.999 or 99.9%%")
	}
	return share, nil
}

// Keep says which old versions of a file stay. One that any field covers does.
type Keep struct {
	Last   int           // the newest so many
	Within time.Duration // those younger than this
	Daily  int           // the newest of each of so many days
}

// All reports whether every version stays.
func (k Keep) All() bool { return k == Keep{} }

// ParseKeep reads "all", or terms like "last=5,within=30d,daily=7".
func ParseKeep(rule string) (k Keep, err error) {
	if strings.EqualFold(strings.TrimSpace(rule), "all") {
		return k, nil
	}
	for term := range strings.SplitSeq(strings.ToLower(strings.ReplaceAll(rule, " ", "")), ",") {
		name, value, _ := strings.Cut(term, "=")
		ok := false
		switch {
		case name == "last" && k.Last == 0:
			k.Last, err = strconv.Atoi(value)
			ok = k.Last > 0
		case name == "daily" && k.Daily == 0:
			k.Daily, err = strconv.Atoi(value)
			ok = k.Daily > 0
		case name == "within" && k.Within == 0:
			k.Within, err = units.ParseDuration(value)
			ok = k.Within > 0
		}
		if !ok || err != nil {
			return Keep{}, fault.Usage.Errorf("%q is no rule for what to keep", term).
				WithHint("write all, or any of last=5, within=30d and daily=7, joined by commas")
		}
	}
	return k, nil
}
