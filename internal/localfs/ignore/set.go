package ignore

import "strings"

// byteSet holds the bytes that a bracket expression accepts.
type byteSet [4]uint64

// namedRanges gives each POSIX class as pairs of first and last bytes.
var namedRanges = map[string]string{
	"alnum": "09AZaz", "alpha": "AZaz", "blank": "\t\t  ", "cntrl": "\x00\x1f\x7f\x7f",
	"digit": "09", "graph": "!~", "lower": "az", "print": " ~",
	"punct": "!/:@[`{~", "space": "\t\n\r\r  ", "upper": "AZ", "xdigit": "09AFaf",
}

func (b *byteSet) has(c byte) bool { return b[c/64]>>(c%64)&1 != 0 }

func (b *byteSet) add(first, last byte) {
	for c := int(first); c <= int(last); c++ {
		b[c/64] |= 1 << (c % 64)
	}
}

func (b *byteSet) invert() *byteSet { return &byteSet{^b[0], ^b[1], ^b[2], ^b[3]} }

// parseSet reads what follows a [. The set is nil if that is malformed.
func parseSet(s string) (set *byteSet, rest string) {
	negated := s != "" && (s[0] == '!' || s[0] == '^')
	if negated {
		s = s[1:]
	}
	set = new(byteSet)
	last := -1    // the member that a range may start from
	bracket := -1 // the next ], remembered to keep runs of [: linear
	for i := 0; i < len(s); i++ {
		if s[i] == ']' && i > 0 {
			if negated {
				set = set.invert()
			}
			return set, s[i+1:]
		}
		if bracket < i {
			bracket = i + strings.IndexByte(s[i:], ']')
			if bracket < i {
				break
			}
		}
		if strings.HasPrefix(s[i:], "[:") && bracket > i+2 && s[bracket-1] == ':' {
			ranges, known := namedRanges[s[i+2:bracket-1]]
			if !known {
				break
			}
			for ; ranges != ""; ranges = ranges[2:] {
				set.add(ranges[0], ranges[1])
			}
			i, last = bracket, -1
			continue
		}
		// A ] lies ahead, so neither - nor \ is the last byte.
		isRange := s[i] == '-' && last >= 0 && s[i+1] != ']'
		if isRange {
			i++
		}
		if s[i] == '\\' {
			i++
		}
		if isRange {
			set.add(byte(last), s[i])
			last = -1
		} else {
			set.add(s[i], s[i])
			last = int(s[i])
		}
	}
	return nil, ""
}
