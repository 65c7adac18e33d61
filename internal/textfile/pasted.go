package textfile

import (
	"strings"
	"unicode"
)

// Unquote returns a pasted key or address without what mail, chat and editors put
// around it: spaces, quotes, brackets, invisible marks and a sentence's punctuation.
func Unquote(s string) string {
	return strings.TrimFunc(s, func(r rune) bool {
		return unicode.In(r, unicode.White_Space, unicode.Quotation_Mark, unicode.Cf) || strings.ContainsRune("`<>()[].,;", r)
	})
}
