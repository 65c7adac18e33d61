package cli

import (
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/refs"
)

// nameIn returns what a view calls a member.
func nameIn(view *refs.View, key refs.Key) string {
	if name := view.Member(key).Name; name != "" {
		return name
	}
	return key.Short()
}

func namesIn(view *refs.View, keys []refs.Key) []string {
	names := make([]string, len(keys))
	for i, key := range keys {
		names[i] = nameIn(view, key)
	}
	return names
}

// listed returns "a, b and c".
func listed(words []string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:len(words)-1], ", ") + " and " + words[len(words)-1]
}

// wrapped escapes text, and breaks it at spaces into lines of at most width. A
// command in backquotes stays on one line, so that it can be pasted.
func wrapped(text string, width int) (lines []string) {
	line := ""
	for i, word := range unbroken(term.Escape(text)) {
		if i > 0 && utf8.RuneCountInString(line)+1+utf8.RuneCountInString(word) > width {
			lines = append(lines, line)
			line = word
		} else if i > 0 {
			line += " " + word
		} else {
			line = word
		}
	}
	return append(lines, line)
}

// unbroken splits text at the spaces outside pairs of backquotes.
func unbroken(text string) (words []string) {
	start, quoted, last := 0, false, strings.LastIndexByte(text, '`')
	for i, c := range []byte(text) {
		if c == '`' {
			quoted = !quoted && i < last
		} else if c == ' ' && !quoted {
			words = append(words, text[start:i])
			start = i + 1
		}
	}
	return append(words, text[start:])
}

// labelled prints a label and escaped text. On a terminal it breaks between words,
// and goes on further in than the label.
func labelled(s *term.Stream, indent string, style term.Style, label, text string) {
	whole := term.Escape(label + " " + text)
	if s.IsTerminal() && len(indent)+utf8.RuneCountInString(whole) > s.Width() {
		whole = strings.Join(wrapped(label+" "+text, s.Width()-len(indent)-2), "\n  "+indent)
	}
	s.Printf("%s%s\n", indent, strings.Replace(whole, label, s.Paint(style, label), 1))
}

var shellSafe = regexp.MustCompile(`^[\pL\pN_./@:+,-]+$`)

// shellWord quotes s for a command that a user may paste.
func shellWord(s string) string {
	switch {
	case shellSafe.MatchString(s):
		return s
	case term.Escape(s) == s:
		return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
	}
	return "$'" + escapeOctal(s, `'\`) + "'"
}

// escapeOctal spells out the bytes that are not printable ASCII, and those of special.
func escapeOctal(s, special string) string {
	var b strings.Builder
	for _, c := range []byte(s) {
		if c < ' ' || c > '~' || strings.IndexByte(special, c) >= 0 {
			fmt.Fprintf(&b, `\%03o`, c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}
