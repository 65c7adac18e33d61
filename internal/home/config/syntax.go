package config

import (
	"strconv"
	"strings"
	"unicode"

	"example.org/ivy/internal/fault"
)

// line is one line of the file. A blank line or a comment has no name.
type line struct {
	text        string // as written
	name, value string
	comment     string // what follows the value
}

func assignment(name, value, comment string) line {
	text := strings.TrimSpace(quoteName(name)+" = "+quoteValue(value)) + comment
	return line{text: text, name: name, value: value, comment: comment}
}

func quoteName(name string) string {
	if !isPrintable(name) || strings.ContainsAny(name, ` ="'#`) {
		return strconv.Quote(name)
	}
	return name
}

func quoteValue(value string) string {
	if !isPrintable(value) || value != strings.TrimSpace(value) || strings.ContainsAny(value, `"'#“‘`) {
		return strconv.Quote(value)
	}
	return value
}

// isBlank includes the invisible characters that come with pasted text.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

func trim(s string) string { return strings.TrimFunc(s, isBlank) }

// parseLine reads `name = value # comment`. Name and value may be quoted.
func parseLine(text string) (line, error) {
	l, rest := line{text: text}, trim(text)
	if rest == "" || rest[0] == '#' || rest[0] == ';' {
		return l, nil
	}
	name, rest, err := word(rest, func(s string) int { return strings.IndexByte(s, '=') })
	if err != nil {
		return l, err
	}
	rest, ok := strings.CutPrefix(trim(rest), "=")
	if !ok || name == "" {
		return l, fault.Usage.Errorf("%.80q is not a setting", trim(text)).
			WithHint("write `name = value`, or start a comment with #")
	}
	l.name = name
	l.value, rest, err = word(trim(rest), commentStart)
	if err != nil {
		return l, err
	}
	rest = trim(rest)
	if rest != "" {
		if rest[0] != '#' {
			return l, fault.Usage.Errorf("%.80q follows the closing quote", rest).WithHint("quote the whole value")
		}
		l.comment = " " + rest
	}
	return l, nil
}

// commentStart finds a # that starts a word.
func commentStart(s string) int {
	afterBlank := true
	for i, r := range s {
		if r == '#' && afterBlank {
			return i
		}
		afterBlank = isBlank(r)
	}
	return -1
}

// word reads a quoted string, or else the text up to where end points.
func word(s string, end func(string) int) (value, rest string, err error) {
	if strings.HasPrefix(s, `"`) {
		quoted, err := strconv.QuotedPrefix(s)
		if err != nil {
			return "", "", fault.Usage.Errorf("a quote is not closed, or has an unknown escape").
				WithHint(`within double quotes, write \" for a quote and \\ for a backslash`)
		}
		value, err = strconv.Unquote(quoted)
		return value, s[len(quoted):], err
	}
	for _, quotes := range [][2]string{{"'", "'"}, {"“", "”"}, {"‘", "’"}} {
		if inside, ok := strings.CutPrefix(s, quotes[0]); ok {
			value, rest, ok = strings.Cut(inside, quotes[1])
			if !ok {
				return "", "", fault.Usage.Errorf("a quote is not closed").WithHint("end it with %s", quotes[1])
			}
			return value, rest, nil
		}
	}
	if i := end(s); i >= 0 {
		s, rest = trim(s[:i]), s[i:]
	}
	// Outside quotes a no-break space is an accident of pasting.
	return strings.ReplaceAll(s, "\u00a0", " "), rest, nil
}
