package units

import (
	"errors"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"example.org/ivy/internal/fault"
)

func nowIn(t *testing.T, zone string) time.Time {
	t.Helper()
	loc, err := time.LoadLocation(zone)
	if err != nil {
		t.Fatal(err)
	}
	return time.Date(2026, 3, 31, 9, 30, 0, 0, loc)
}

func TestParseTime(t *testing.T) {
	now := nowIn(t, "Europe/Berlin")
	for want, spellings := range map[string][]string{
		"2026-03-02T00:00:00+01:00": {
			"2026-03-02", " 2026/3/2 ", "2 March 2026", "March 2, 2026", "mar 2nd 2026", "02-Mar-2026", "2026-03-02 12am",
		},
		"2026-03-02T14:00:00+01:00": {
			"2026-03-02 14:00", "2026-03-02T14:00", "2026-03-02t13:00:00z", "2026-03-02T08:00:00-05:00",
			"2026-03-02 14:00:00 +0100 CET", "Mon Mar  2 14:00:00 CET 2026", "Mon Mar  2 01:00:00 PM UTC 2026",
			"Mon 02 Mar 2026 02:00:00 PM CET", "Mon, 02 Mar 2026 18:30:00 +0530", "Mon Mar 2 10:00:00 -03 2026",
			"March 2, 2026 at 2pm", "@1772456400",
		},
		"2026-03-02T14:00:05.25+01:00": {"2026-03-02 14:00:05.25", "2026-03-02T14:00:05,250000000+01:00", "@1772456405.25"},
		"2026-03-31T09:30:00+02:00":    {"now", "9:30", "today 09:30"},
		"2026-03-31T00:00:00+02:00":    {"Today"},
		"2026-03-30T00:00:00+02:00":    {"yesterday"},
		"2026-03-30T14:00:00+02:00":    {"yesterday 14:00", "14:00 yesterday"},
		"2026-03-31T08:30:00+02:00":    {"1h ago", "60 minutes ago", "an hour ago", "1.hour.ago"},
		"2026-03-28T08:30:00+01:00":    {"3 days ago"},
		"2026-02-28T09:30:00+01:00":    {"1 month ago"},
		"2024-03-31T09:30:00+02:00":    {"2 years ago"},
		"2026-10-25T02:30:00+02:00":    {"Sun Oct 25 02:30:00 CEST 2026"},
	} {
		for _, s := range spellings {
			if got, err := ParseTime(s, now); err != nil || got.Format(time.RFC3339Nano) != want {
				t.Errorf("ParseTime(%q) = %v, %v; want %s", s, got, err, want)
			}
		}
	}
}

func TestDayWithoutMidnight(t *testing.T) {
	got, err := ParseTime("2018-11-04", nowIn(t, "America/Sao_Paulo"))
	if err != nil || got.Format(time.RFC3339) != "2018-11-04T01:00:00-02:00" {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestBadTimesGetTheReason(t *testing.T) {
	now := nowIn(t, "Europe/Berlin")
	for s, reason := range map[string]string{
		"03/04/2026": "2026-04-03 or 2026-03-04", "3.4.2026 14:00": "ambiguous", "03-04-26": "ambiguous",
		"25/12/2026": "2026-12-25", "2026-02-30": "no such day", "2026-03-02 25:00": "no such time",
		"2026-03-29 02:30": "skipped", "Mon Mar 2 14:00:00 IST 2026": "offset", "@1772456400000": "milliseconds",
		"2 March": "year", "3 fortnights ago": "unknown unit", "2M ago": "ambiguous",
	} {
		_, err := ParseTime(s, now)
		if !refused(err) || errors.Is(err, ErrNotTime) || !strings.Contains(err.Error()+fault.HintOf(err), reason) {
			t.Errorf("ParseTime(%q): %v; want %q", s, err, reason)
		}
	}
}

func TestNamesAreNotTimes(t *testing.T) {
	now := nowIn(t, "UTC")
	for _, s := range []string{"", "v1.2.3", "1.2.26", "20260302", "3d", "dec", "march-2026", "2026-03-02-final", "chicago", "@home", "t1pm"} {
		if got, err := ParseTime(s, now); !errors.Is(err, ErrNotTime) || !refused(err) {
			t.Errorf("ParseTime(%q) = %v, %v", s, got, err)
		}
	}
}
