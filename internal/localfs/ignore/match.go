package ignore

import "strings"

// pattern is one line of an ignore file.
type pattern struct {
	segments []glob // nil stands for any number of names
	negated  bool
	dirOnly  bool
	anchored bool // matches a path below its file, not a name at any depth
}

// glob matches one name.
type glob []token

// token is a star, or else one byte of set, or else the literal.
type token struct {
	set     *byteSet
	literal byte
	star    bool
}

func (t token) accepts(c byte) bool {
	if t.set != nil {
		return t.set.has(c)
	}
	return t.literal == c
}

func (p *pattern) match(path, name string, isDir bool) bool {
	switch {
	case p.dirOnly && !isDir:
		return false
	case p.anchored:
		return matchSegments(p.segments, path)
	}
	return p.segments[0].match(name)
}

// match retries only from the latest star. That is enough, since whatever an
// earlier star could take the latest can too, and it bounds the work.
func (g glob) match(name string) bool {
	// Most patterns name an extension, and most names fail on it at once.
	for len(g) > 0 && !g[len(g)-1].star {
		if name == "" || !g[len(g)-1].accepts(name[len(name)-1]) {
			return false
		}
		g = g[:len(g)-1]
		name = name[:len(name)-1]
	}
	if len(g) == 0 {
		return name == ""
	}
	afterStar, retry := -1, 0
	for i, at := 0, 0; i < len(g); {
		switch {
		case g[i].star:
			i++
			afterStar, retry = i, at
		case at < len(name) && g[i].accepts(name[at]):
			i++
			at++
		case afterStar >= 0 && at < len(name):
			retry++
			i, at = afterStar, retry
		default:
			return false
		}
	}
	return true
}

// matchSegments does for names and ** what glob.match does for bytes and *.
func matchSegments(segments []glob, path string) bool {
	afterStar, retry := -1, ""
	for i := 0; i < len(segments) || path != ""; {
		name, rest, _ := strings.Cut(path, "/")
		switch more := i < len(segments); {
		case more && segments[i] == nil:
			i++
			afterStar, retry = i, path
		case path == "":
			return false
		case more && segments[i].match(name):
			i++
			path = rest
		case afterStar >= 0:
			_, retry, _ = strings.Cut(retry, "/")
			i, path = afterStar, retry
		default:
			return false
		}
	}
	return true
}
