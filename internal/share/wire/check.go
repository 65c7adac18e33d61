package wire

import (
	"path"
	"strings"

	"example.org/ivy/internal/share"
)

func cleaned(p share.Path) share.Path { return share.Path(path.Clean("/" + string(p))) }

func isClean(p share.Path) bool {
	return strings.HasPrefix(string(p), "/") && path.Clean(string(p)) == string(p) && !strings.Contains(string(p), "\x00")
}

func isKnown(t share.Type) bool { return t == share.File || t == share.Dir || t == share.Symlink }

// checkInfo makes sure that the root's name is fit to name a local file.
func checkInfo(info share.Info) error {
	if info.Name == "." || info.Name == ".." || strings.ContainsAny(info.Name, "/\x00") {
		return malformed("%q as a name", cut(info.Name))
	}
	if !isKnown(info.Type) {
		return malformed("%q as a type", cut(string(info.Type)))
	}
	return nil
}

func checkEntry(e share.Entry) error {
	if !isClean(e.Path) || !isKnown(e.Type) || e.Size < 0 || e.Mode > 0o7777 {
		return malformed("an impossible entry for %q", cut(string(e.Path)))
	}
	return nil
}

// listing checks entries as they come. Whoever copies them to a disk relies on it: no entry
// lies outside the root, or below a symlink.
type listing struct {
	root  share.Path
	depth share.Depth
	isDir map[share.Path]bool
}

func (l *listing) add(e share.Entry) error {
	if err := checkEntry(e); err != nil {
		return err
	}
	parent := share.Path(path.Dir(string(e.Path)))
	_, repeated := l.isDir[e.Path]
	switch {
	case repeated:
		return malformed("%q twice", cut(string(e.Path)))
	case len(l.isDir) == 0 && e.Path == l.root:
	case !l.isDir[parent]:
		return malformed("%q, which is in no directory that it listed", cut(string(e.Path)))
	case l.depth == share.Itself, l.depth == share.Children && parent != l.root:
		return malformed("%q, which was not asked for", cut(string(e.Path)))
	}
	l.isDir[e.Path] = e.Type == share.Dir
	return nil
}

// checkChanged takes any path under the root. A watch follows symlinks, so its changes need
// not lie under the path that was asked for.
func checkChanged(c share.Changed) error {
	if !isClean(c.Path) || c.From != "" && !isClean(c.From) {
		return malformed("a change to %q, from %q", cut(string(c.Path)), cut(string(c.From)))
	}
	return nil
}
