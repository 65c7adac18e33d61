package fold

import (
	"path"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/view/record"
)

// MaxDepth bounds the directories on the way to a file.
const MaxDepth = 1024

// Path is a clean, absolute path in a view. Its names are bytes, not text.
type Path string

// ParsePath cleans a path as people type it. The leading slash is optional.
func ParsePath(s string) (Path, error) {
	if s == "" {
		return "", fault.Usage.Errorf("a path is empty")
	}
	p := Path(path.Clean("/" + s))
	if p.Depth() > MaxDepth {
		return "", fault.Usage.Errorf("%.40s…: a path has at most %d levels", p, MaxDepth)
	}
	for _, name := range p.Names() {
		if err := record.CheckName(name); err != nil {
			return "", fault.Usage.Errorf("%.60q: %w", s, err)
		}
	}
	return p, nil
}

// Join returns the path of name in the directory p.
func (p Path) Join(name string) Path {
	if p == "/" {
		return "/" + Path(name)
	}
	return p + "/" + Path(name)
}

// Dir returns the directory that holds p. The root holds itself.
func (p Path) Dir() Path { return p[:max(1, strings.LastIndexByte(string(p), '/'))] }

// Name returns the last element of p, which is empty for the root.
func (p Path) Name() string { return string(p[strings.LastIndexByte(string(p), '/')+1:]) }

// Names returns the elements of p.
func (p Path) Names() []string {
	if len(p) <= 1 {
		return nil
	}
	return strings.Split(string(p[1:]), "/")
}

// Depth counts the elements of p.
func (p Path) Depth() int {
	if p == "/" {
		return 0
	}
	return strings.Count(string(p), "/")
}

// Contains reports whether other is p or lies under it.
func (p Path) Contains(other Path) bool {
	if p == "/" {
		return true
	}
	rest, ok := strings.CutPrefix(string(other), string(p))
	return ok && (rest == "" || rest[0] == '/')
}

// Rel returns other, which p must contain, relative to p. It is empty for p itself.
func (p Path) Rel(other Path) string { return strings.TrimPrefix(string(other[len(p):]), "/") }
