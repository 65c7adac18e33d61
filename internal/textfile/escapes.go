package textfile

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"example.org/ivy/internal/fault"
)

const (
	octalDigits = "01234567"
	hexDigits   = "0123456789abcdefABCDEF"

	// Each of escapeNames stands for the byte at its index in escapeBytes.
	escapeNames = `abeEfnrtv\'"?`
	escapeBytes = "\a\b\x1b\x1b\f\n\r\t\v\\'\"?"
)

// doubleEscape handles what follows a backslash inside "...".
func (s *scanner) doubleEscape() error {
	switch {
	case s.skip("\n"):
	case s.before("$`\"\\"):
		s.word = append(s.word, s.next())
	default:
		s.word = append(s.word, '\\')
	}
	return nil
}

// dollarEscape handles what follows a backslash inside $'...'.
func (s *scanner) dollarEscape() error {
	numbered := len(s.rest) > 1 && strings.IndexByte(hexDigits, s.rest[1]) >= 0
	switch {
	case s.before(escapeNames):
		s.word = append(s.word, escapeBytes[strings.IndexByte(escapeNames, s.next())])
	case s.before(octalDigits):
		s.word = append(s.word, byte(s.number(octalDigits, 8, 3)))
	case numbered && s.skip("x"):
		s.word = append(s.word, byte(s.number(hexDigits, 16, 2)))
	case numbered && s.skip("u"):
		return s.codePoint(4)
	case numbered && s.skip("U"):
		return s.codePoint(8)
	case s.skip("c?"):
		s.word = append(s.word, 0x7f)
	case s.skip(`c\\`):
		s.word = append(s.word, 0x1c)
	case len(s.rest) > 1 && s.rest[1] != '\'' && s.skip("c"):
		s.word = append(s.word, s.next()&0x1f)
	default:
		s.word = append(s.word, '\\')
	}
	if s.word[len(s.word)-1] == 0 {
		return nulError(s.line)
	}
	return nil
}

func (s *scanner) codePoint(width int) error {
	n := s.number(hexDigits, 16, width)
	if n == 0 {
		return nulError(s.line)
	}
	if !utf8.ValidRune(rune(n)) {
		return fault.Usage.Errorf("line %d: U+%X is not a character", s.line, n)
	}
	s.word = utf8.AppendRune(s.word, rune(n))
	return nil
}

// number consumes up to width digits, of which at least one must come next.
func (s *scanner) number(digits string, base, width int) uint64 {
	start, n := s.rest, 0
	for ; n < width && s.before(digits); n++ {
		s.next()
	}
	value, _ := strconv.ParseUint(start[:n], base, 64) // at most 8 valid digits
	return value
}
