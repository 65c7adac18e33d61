package client

import (
	"io/fs"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

func pathOf(name string) (share.Path, error) {
	switch {
	case name == ".":
		return "/", nil
	case !fs.ValidPath(strings.ToValidUTF8(name, "?")) || strings.Contains(name, "\x00"):
		return "", public(fault.Usage.Errorf(`invalid name: it must be like "docs/plan.md", with no "..", and no slash at either end`))
	}
	return share.Path("/" + name), nil
}

// nameOf leaves an empty path empty.
func nameOf(p share.Path) string {
	if p == "/" {
		return "."
	}
	return strings.TrimPrefix(string(p), "/")
}
