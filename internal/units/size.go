// Package units reads and writes sizes, durations, times and file modes as
// people type them. Input that could mean two things is refused, never guessed
// at; every such error is a [fault.Usage] with a hint.
package units

import (
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"example.org/ivy/internal/fault"
)

const decimal = `(\d+(?:\.\d*)?|\.\d+)`

var sizeForm = regexp.MustCompile(`^` + decimal + `\s*([a-z]*)$`)

// ParseSize reads a number of bytes such as 4096, 500MB or 1.5GiB. Units are
// powers of 1000 unless they have an i, in either case.
func ParseSize(s string) (int64, error) {
	refuse := func(why string) (int64, error) {
		return 0, fault.Usage.Errorf("size %q %s", s, why).WithHint("write a size like 500MB, 1.5GiB or 4096")
	}
	text := strings.ToLower(strings.TrimSpace(s))
	m := sizeForm.FindStringSubmatch(text)
	switch {
	case strings.HasPrefix(text, "-"):
		return refuse("is negative")
	case strings.Contains(text, ","):
		return refuse("is ambiguous: a comma may mark decimals or thousands")
	case m == nil:
		return refuse("is not a number with a unit")
	}
	if m[2] == "byte" || m[2] == "bytes" {
		m[2] = ""
	}
	unit, err := humanize.ParseBytes("1" + m[2])
	if err != nil {
		return refuse("has an unknown unit")
	}
	n, whole := scale(m[1], int64(unit))
	switch {
	case !n.IsInt64():
		return refuse("is too large")
	case !whole && unit == 1:
		return refuse("is not a whole number of bytes")
	}
	return n.Int64(), nil
}

// scale multiplies a match of decimal by unit and rounds down. Floats would
// lose the last digits of a large offset.
func scale(number string, unit int64) (n *big.Int, whole bool) {
	r, ok := new(big.Rat).SetString(number)
	if !ok { // so many digits that big gives up
		return new(big.Int).Lsh(big.NewInt(1), 64), false
	}
	r.Mul(r, new(big.Rat).SetInt64(unit))
	return new(big.Int).Quo(r.Num(), r.Denom()), r.IsInt()
}

// FormatSize rounds n for people: "512 B", "1.5 GiB".
func FormatSize(n int64) string {
	if n < 0 {
		return "-" + humanize.IBytes(-uint64(n))
	}
	return humanize.IBytes(uint64(n))
}

// Size is a flag value that holds a number of bytes.
type Size int64

// Set parses s with [ParseSize].
func (z *Size) Set(s string) error {
	n, err := ParseSize(s)
	if err == nil {
		*z = Size(n)
	}
	return err
}

// String returns the shortest text that Set reads back exactly.
func (z Size) String() string {
	best := strconv.FormatInt(int64(z), 10)
	si, iec := int64(1), int64(1)
	for _, prefix := range "KMGTPE" {
		si *= 1000
		iec *= 1024
		for i, unit := range []int64{si, iec} {
			s := strconv.FormatInt(int64(z)/unit, 10) + string(prefix) + []string{"B", "iB"}[i]
			if z != 0 && int64(z)%unit == 0 && len(s) <= len(best) {
				best = s
			}
		}
	}
	return best
}

// Type names the value in help texts.
func (Size) Type() string { return "size" }
