package textdiff

import (
	"fmt"
	"strconv"
	"strings"
)

const contextLines = 3

// Unified returns the changes from one text to another as diff -u writes them,
// or "" if there are none. Names and lines are not escaped.
func Unified(fromName, toName string, from, to []byte) string {
	a, b := splitLines(from), splitLines(to)
	hunks := diff(a, b)
	if len(hunks) == 0 {
		return ""
	}
	// go-udiff's formatter counts lines from the top again for every edit.
	var out strings.Builder
	fmt.Fprintf(&out, "--- %s\n+++ %s\n", fromName, toName)
	for len(hunks) > 0 {
		n := 1
		for n < len(hunks) && hunks[n].a0-hunks[n-1].a1 <= 2*contextLines {
			n++
		}
		writeGroup(&out, hunks[:n], a, b)
		hunks = hunks[n:]
	}
	return out.String()
}

func writeGroup(out *strings.Builder, hunks []hunk, a, b []string) {
	all := hunks[0].join(hunks[len(hunks)-1])
	above, below := min(contextLines, all.a0), min(contextLines, len(a)-all.a1)
	fmt.Fprintf(out, "@@ -%s +%s @@\n", span(all.a0-above, all.a1+below), span(all.b0-above, all.b1+below))
	at := all.a0 - above
	for _, h := range hunks {
		writeMarked(out, ' ', a[at:h.a0])
		writeMarked(out, '-', a[h.a0:h.a1])
		writeMarked(out, '+', b[h.b0:h.b1])
		at = h.a1
	}
	writeMarked(out, ' ', a[at:at+below])
}

func span(start, end int) string {
	switch end - start {
	case 0: // an empty range is named by the line before it
		return fmt.Sprintf("%d,0", start)
	case 1:
		return strconv.Itoa(end)
	}
	return fmt.Sprintf("%d,%d", start+1, end-start)
}

func writeMarked(out *strings.Builder, mark byte, lines []string) {
	for _, line := range lines {
		out.WriteByte(mark)
		out.WriteString(line)
		if !strings.HasSuffix(line, "\n") {
			out.WriteString("\n\\ No newline at end of file\n")
		}
	}
}
