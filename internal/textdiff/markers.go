package textdiff

import (
	"bytes"
	"strings"
)

// Diff3 is [Merge] with markers as git merge-file --diff3 writes them: they name the
// sides, and enclose the base too.
func Diff3(base, ours, theirs []byte, ourName, theirName string) (merged []byte, clean bool) {
	base, ours, theirs = inNewEndings(base, ours, theirs)
	eol := lineEnding(ours, theirs, base)
	clean = true
	merged = merge(base, ours, theirs, func(out []byte, was, a, b []string) []byte {
		clean = false
		out = append(out, "<<<<<<< "+ourName+eol...)
		out = append(endLine(appendLines(out, a), eol), "||||||| base"+eol...)
		out = append(endLine(appendLines(out, was), eol), "======="+eol...)
		return append(endLine(appendLines(out, b), eol), ">>>>>>> "+theirName+eol...)
	})
	return merged, clean
}

// Markers counts the lines of a text that look like conflict markers. Some are there by
// right, as the underline of a heading is.
type Markers map[string]int

// MarkersIn counts those of text.
func MarkersIn(text []byte) Markers {
	found := Markers{}
	for line := range bytes.Lines(text) {
		if strings.IndexByte("<|=>", line[0]) < 0 {
			continue
		}
		whole := strings.TrimRight(string(line), " \r\n")
		word, _, _ := strings.Cut(whole, " ")
		if whole == "=======" || word == "<<<<<<<" || word == "|||||||" || word == ">>>>>>>" {
			found[whole]++
		}
	}
	return found
}

// AddChange adds those that side has gained over base.
func (m Markers) AddChange(base, side []byte) {
	had := MarkersIn(base)
	for line, n := range MarkersIn(side) {
		m[line] = max(n, m[line]+max(0, n-had[line]))
	}
}

// Exceed reports whether m has any line more often than allowed does.
func (m Markers) Exceed(allowed Markers) bool {
	for line, n := range m {
		if n > allowed[line] {
			return true
		}
	}
	return false
}
