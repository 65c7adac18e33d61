package ignore

import "strings"

// parsePattern compiles one line. As in git, a malformed line is no error; it
// matches nothing.
func parsePattern(line string) (p pattern, ok bool) {
	if strings.HasPrefix(line, "#") {
		return p, false
	}
	line, p.negated = strings.CutPrefix(trimSpaces(line), "!")
	line, p.dirOnly = strings.CutSuffix(line, "/")
	p.anchored = strings.Contains(line, "/")
	line = strings.TrimPrefix(line, "/")
	for {
		g, rest, ok := parseGlob(line)
		if !ok || len(g) == 0 {
			return p, false
		}
		text := line[:len(line)-len(rest)]
		switch deep := p.anchored && len(text) > 1 && strings.Trim(text, "*") == ""; {
		case !deep:
			p.segments = append(p.segments, g)
		case strings.HasPrefix(rest, "/"):
			p.segments = append(p.segments, nil)
		default: // only **/ can stand for no names at all
			p.segments = append(p.segments, g, nil)
		}
		if rest == "" {
			return p, true
		}
		_, line, _ = strings.Cut(rest, "/")
	}
}

// trimSpaces drops the trailing spaces that no backslash protects.
func trimSpaces(line string) string {
	trimmed := strings.TrimRight(line, " ")
	backslashes := len(trimmed) - len(strings.TrimRight(trimmed, `\`))
	if backslashes%2 == 1 && len(trimmed) < len(line) {
		return line[:len(trimmed)+1]
	}
	return trimmed
}

// parseGlob compiles s up to its first separator, which stays in rest.
func parseGlob(s string) (g glob, rest string, ok bool) {
	for s != "" && s[0] != '/' && !strings.HasPrefix(s, `\/`) {
		c := s[0]
		s = s[1:]
		switch c {
		case '*':
			s = strings.TrimLeft(s, "*")
			g = append(g, token{star: true})
		case '?':
			g = append(g, token{set: new(byteSet).invert()})
		case '[':
			var set *byteSet
			set, s = parseSet(s)
			if set == nil {
				return nil, "", false
			}
			g = append(g, token{set: set})
		case '\\':
			if s == "" {
				return nil, "", false
			}
			g = append(g, token{literal: s[0]})
			s = s[1:]
		default:
			g = append(g, token{literal: c})
		}
	}
	return g, s, true
}
