package server

import (
	"strings"

	"example.org/ivy/tree"
)

// Place is a path in a view.
type Place struct {
	// View is the key of a view, or of a historic one.
	View string
	Path tree.Path
}

// Whereabouts returns what a local directory shows, if it lies in a folder or a mount. Of
// nested ones, the innermost counts. dir must have no symlinks.
func (p *Parts) Whereabouts(dir string) (place Place, inside bool) {
	innermost := ""
	consider := func(root, view string, top tree.Path) bool {
		rest, under := strings.CutPrefix(dir+"/", strings.TrimSuffix(root, "/")+"/")
		path, err := tree.ParsePath(string(top) + "/" + rest)
		if !under || err != nil || len(root) <= len(innermost) {
			return false
		}
		innermost = root
		place = Place{View: view, Path: path}
		return true
	}
	for _, spec := range p.Folders.Specs() {
		consider(spec.Dir, spec.View.String(), spec.Path)
	}
	for _, spec := range p.Mounts.List() {
		if !consider(spec.Dir, spec.View, "/") {
			continue
		}
		if rest, historic := strings.CutPrefix(string(place.Path), "/.ivy/views/"); historic {
			key, _, _ := strings.Cut(rest, "/")
			consider(spec.Dir+"/.ivy/views/"+key, key, "/")
		}
	}
	return place, innermost != ""
}
