package units

import (
	"math"
	"testing"

	"example.org/ivy/internal/fault"
)

func refused(err error) bool { return fault.KindOf(err) == fault.Usage && fault.HintOf(err) != "" }

func TestParseSize(t *testing.T) {
	for s, want := range map[string]int64{
		"0": 0, "010": 10, "500MB": 500e6, "2GiB": 2 << 30, " 1.5 gib ": 3 << 29, ".5k": 500, "12 bytes": 12,
		"4.35MB": 4350000, "9223372036854775807": math.MaxInt64,
	} {
		if got, err := ParseSize(s); err != nil || got != want {
			t.Errorf("ParseSize(%q) = %d, %v; want %d", s, got, err, want)
		}
	}
	for _, s := range []string{"", "MB", "-1", "1,5GB", "1,000", "8EiB", "9223372036854775808", "1.5", "1e3", "5 parsecs", "1.2.3"} {
		if got, err := ParseSize(s); !refused(err) {
			t.Errorf("ParseSize(%q) = %d, %v", s, got, err)
		}
	}
}

func TestFormatSize(t *testing.T) {
	for n, want := range map[int64]string{0: "0 B", 512: "512 B", 3 << 29: "1.5 GiB", math.MinInt64: "-8.0 EiB"} {
		if got := FormatSize(n); got != want {
			t.Errorf("FormatSize(%d) = %q, want %q", n, got, want)
		}
	}
}

func TestSizeFlagRoundTrips(t *testing.T) {
	for _, s := range []string{"0", "1234567", "500MB", "2GiB"} {
		var z Size
		if err := z.Set(s); err != nil || z.Set("bad") == nil || z.String() != s {
			t.Errorf("%q became %q, %v", s, z, err)
		}
	}
}
