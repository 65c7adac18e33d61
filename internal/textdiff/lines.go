// Package textdiff compares and merges text line by line. A line includes its
// ending, so CRLF and a missing final newline survive every operation, and
// equal input gives equal output on every machine.
package textdiff

import (
	"bytes"
	"slices"
	"strings"
)

// sniffSize is as far as git looks, so both call the same files binary.
const sniffSize = 8000

// IsBinary reports whether b starts with something other than lines of text,
// going by whether a NUL is among its first 8,000 bytes.
func IsBinary(b []byte) bool {
	return bytes.IndexByte(b[:min(len(b), sniffSize)], 0) >= 0
}

func splitLines(b []byte) []string {
	return slices.Collect(strings.Lines(string(b)))
}

func appendLines(b []byte, lines []string) []byte {
	for _, line := range lines {
		b = append(b, line...)
	}
	return b
}

// lacksNewline reports whether b ends in the middle of a line.
func lacksNewline(b []byte) bool { return len(b) > 0 && b[len(b)-1] != '\n' }

// endLine completes b's last line if need be.
func endLine(b []byte, eol string) []byte {
	if lacksNewline(b) {
		return append(b, eol...)
	}
	return b
}

// lineEnding returns the ending of the first whole line in texts.
func lineEnding(texts ...[]byte) string {
	for _, b := range texts {
		if i := bytes.IndexByte(b, '\n'); i > 0 && b[i-1] == '\r' {
			return "\r\n"
		} else if i >= 0 {
			break
		}
	}
	return "\n"
}

// sharedEnds counts the elements that a and b start with, then end with.
func sharedEnds[T comparable](a, b []T) (head, tail int) {
	n := min(len(a), len(b))
	for head < n && a[head] == b[head] {
		head++
	}
	for head+tail < n && a[len(a)-1-tail] == b[len(b)-1-tail] {
		tail++
	}
	return head, tail
}
