package textdiff

import "bytes"

// commonEnding returns the ending that all whole lines of text have, or "" if they
// differ or there are none.
func commonEnding(text []byte) string {
	switch lines, crlf := bytes.Count(text, []byte("\n")), bytes.Count(text, []byte("\r\n")); {
	case lines > 0 && crlf == 0:
		return "\n"
	case lines > 0 && crlf == lines:
		return "\r\n"
	}
	return ""
}

// inNewEndings gives all three texts the line ending to which a side has converted the
// base, so that the conversion does not count as a change to every line. A text with
// mixed endings stays as it is.
func inNewEndings(base, ours, theirs []byte) (_, _, _ []byte) {
	old := commonEnding(base)
	converted := map[string]string{"\n": "\r\n", "\r\n": "\n"}[old]
	if old == "" || commonEnding(ours) != converted && commonEnding(theirs) != converted {
		return base, ours, theirs
	}
	convert := func(text []byte) []byte {
		if commonEnding(text) != old {
			return text
		}
		return bytes.ReplaceAll(text, []byte(old), []byte(converted))
	}
	return convert(base), convert(ours), convert(theirs)
}
