package cli

import (
	"context"
	"strings"

	"example.org/ivy/internal/server"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// viewRef is the key of the view that a path is in.
type viewRef string

// sameView is the view that the command is about, as by --view, IVY_VIEW or `view use`.
const sameView viewRef = ""

// locate returns the view of a path as it was typed, and the path from that view's root.
func (a *app) locate(ctx context.Context, word string, kind pathKind) (viewRef, string) {
	if word == "" || strings.HasPrefix(word, "/") {
		return sameView, word
	}
	first, _, _ := strings.Cut(word, "/")
	if name, named := strings.CutSuffix(first, ":"); named && first != word {
		view, known := a.findView(ctx, name)
		if known && !a.hasPath(ctx, "/"+first) {
			return view, word[len(first):]
		}
		if known {
			a.warnf("%s is taken for a path in the current view, whose root has an entry %q; a view's key works in place of its name", word, first)
			return sameView, word
		}
	}
	if kind != anyPath {
		return sameView, word
	}
	return a.locateRelative(ctx, word, first == "." || first == "..")
}

func (a *app) locateRelative(ctx context.Context, word string, dotted bool) (viewRef, string) {
	p := a.opened()
	if p == nil {
		return sameView, word
	}
	here, inside := p.Whereabouts(a.call.Dir)
	if !inside || a.call.CheckPath(".") != nil { // in a container, that name may be another directory's
		return sameView, word
	}
	view, _ := a.findView(ctx, here.View)
	switch {
	case dotted && view != sameView && a.whichView() != "":
		a.warnf("%s starts at the root of the view %q, since the working directory is in another view", word, a.whichView())
	case dotted:
		return view, strings.TrimSuffix(string(here.Path), "/") + "/" + word
	case view != sameView || here.Path != "/":
		a.warnf("%s starts at the root of the view; ./%[1]s is the one in the working directory", word)
	}
	return sameView, word
}

// opened returns nil unless the home is open.
func (a *app) opened() *server.Parts {
	if a.server == nil {
		return nil
	}
	return a.server.Opened()
}

// findView reports whether name, which may be empty, stands for a view of this home.
func (a *app) findView(ctx context.Context, name string) (viewRef, bool) {
	p := a.opened()
	if name == "" || p == nil {
		return sameView, name == ""
	}
	named, err := p.Home.Find(name)
	if err != nil {
		if _, notKey := objects.ParseID(name); notKey != nil {
			return sameView, false
		}
		if name == a.whichView() {
			return sameView, true
		}
		_, err := p.Home.View(ctx, name) // a historic one
		return viewRef(name), err == nil
	}
	if current, err := p.Home.Find(a.whichView()); err == nil && current.ID() == named.ID() {
		return sameView, true
	}
	return viewRef(named.ID().String()), true
}

// hasPath reports whether the view that the command is about has a path, as far as this
// home knows.
func (a *app) hasPath(ctx context.Context, word string) bool {
	p := a.opened()
	path, err := tree.ParsePath(word)
	if p == nil || err != nil {
		return false
	}
	v, err := p.Home.View(ctx, a.whichView())
	if err != nil {
		return false
	}
	s, err := v.Known(ctx)
	if err != nil {
		return false
	}
	_, err = s.Lookup(path)
	return err == nil
}
