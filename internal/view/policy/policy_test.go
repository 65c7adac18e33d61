package policy_test

import (
	"testing"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/policy"
)

func TestValuesAsPeopleTypeThem(t *testing.T) {
	for _, c := range []struct {
		field       policy.Field
		typed, want string // "" if it is refused
	}{
		{policy.Copies, " 03", "3"}, {policy.Copies, "0", ""}, {policy.Copies, "17", ""}, {policy.Zones, "two", ""},
		{policy.Within, "90s", "90s"}, {policy.Within, "soon", ""},
		{policy.Availability, "99.9%", "0.999"}, {policy.Availability, "0,99", "0.99"},
		{policy.Availability, "1", ""}, {policy.Availability, "NaN", ""}, {policy.Availability, "0.9999999999", ""},
		{policy.Retention, "Last=5, daily=7", "last=5,daily=7"}, {policy.Retention, "ALL", "all"},
		{policy.Retention, "last=0", ""}, {policy.Retention, "last=1,last=2", ""}, {policy.Retention, "all,last=1", ""}, {policy.Retention, "", ""},
		{policy.Priority, "Transparent", "transparent"}, {policy.Priority, "high", ""}, {"colour", "red", ""},
	} {
		got, err := c.field.Clean(c.typed)
		if c.want == "" && (err == nil || fault.KindOf(err) != fault.Usage) || c.want != "" && (err != nil || got != c.want) {
			t.Errorf("--%s %q gives %q, %v; want %q", c.field, c.typed, got, err, c.want)
		}
	}
	if k, err := policy.ParseKeep("last=5,within=30d,daily=7"); err != nil || k != (policy.Keep{Last: 5, Within: 720 * time.Hour, Daily: 7}) {
		t.Errorf("got %+v, %v", k, err)
	}
}

func FuzzClean(f *testing.F) {
	for i, seed := range []string{"3", "2", "1h", "99.9%", "last=5,within=30d", "ordinary"} {
		f.Add(uint8(i), seed)
	}
	f.Fuzz(func(t *testing.T, which uint8, typed string) {
		field := policy.Fields[int(which)%len(policy.Fields)]
		if clean, err := field.Clean(typed); err == nil {
			if again, err := field.Clean(clean); err != nil || again != clean {
				t.Errorf("%q is stored as %q, which reads back as %q, %v", typed, clean, again, err)
			}
		}
	})
}
