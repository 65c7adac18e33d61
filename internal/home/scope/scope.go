// Package scope implements [share.Files] on a view of a home: on all of it for the home's
// own programs, or on one path for the holder of a link.
//
// Every entry that it handles has a path from the scope's root, not the view's. So neither a
// result nor an error can name what lies above.
package scope

import (
	"context"
	"time"

	"example.org/ivy/internal/home"
	"example.org/ivy/internal/share"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// Set makes the scopes of a home, and keeps the moments that they hold.
type Set struct {
	// Mounts, if it is set, are kept in step with what the scopes read and write.
	Mounts Mounts

	home    *home.Home
	moments moments
}

// Mounts are the mounts of a home, whose kernel knows things before or after the home does.
type Mounts interface {
	// Announce makes the files known that were created there and are still open.
	Announce(context.Context)
	// Show returns once they show what the home has.
	Show()
}

// NewSet returns the set of a home.
func NewSet(h *home.Home) *Set { return &Set{home: h} }

// Bounds say what a stranger may see and do.
type Bounds struct {
	// Holder tells strangers apart, and Name is what the messages of their records call them.
	Holder, Name string
	// Root has no symlink in it. It counts as missing while it is not of this Type.
	Root tree.Path
	Type tree.Type
	// Since has the records from before the stranger was let in, of which no event tells.
	Since refs.Vector
	// Quota is nil if they may not write.
	Quota *Quota
}

type scope struct {
	Bounds
	set      *Set
	view     *home.View
	timeout  time.Duration
	confined bool
}

// Whole returns all of v. Timeout bounds each wait for a peer, and zero is the home's setting.
func (s *Set) Whole(v *home.View, timeout time.Duration) share.Files {
	bounds := Bounds{Holder: v.Key().String(), Root: "/", Type: tree.Dir}
	return &scope{Bounds: bounds, set: s, view: v, timeout: timeout}
}

// Confined returns what a stranger sees of v.
func (s *Set) Confined(v *home.View, b Bounds) share.Files {
	return &scope{Bounds: b, set: s, view: v, confined: true}
}

func (sc *scope) Info(context.Context) (share.Info, error) {
	return share.Info{
		Name:     sc.Root.Name(),
		Type:     typeOf(sc.Type),
		Writable: sc.checkWritable() == nil,
		Frozen:   sc.view.Historic(),
	}, nil
}

func (sc *scope) Hold(ctx context.Context) (share.Moment, error) {
	s, err := sc.state(ctx, "")
	if err != nil {
		return "", err
	}
	return sc.set.moments.hold(sc.Holder, s), nil
}

func (sc *scope) state(ctx context.Context, at share.Moment) (*tree.State, error) {
	if at != "" {
		return sc.set.moments.find(sc.Holder, at)
	}
	if mounts := sc.set.Mounts; mounts != nil {
		mounts.Announce(ctx)
	}
	s, err := sc.view.Read(ctx)
	return s, sc.screen("/", err)
}

// real returns the path in the view of one that starts at the scope's root.
func (sc *scope) real(p tree.Path) tree.Path {
	switch {
	case p == "/":
		return sc.Root
	case sc.Root == "/":
		return p
	}
	return sc.Root + p
}

// inner is the reverse of [scope.real], and reports whether there is one.
func (sc *scope) inner(p tree.Path) (tree.Path, bool) {
	switch {
	case p == sc.Root:
		return "/", true
	case p == "" || sc.Type != tree.Dir || !sc.Root.Contains(p):
		return "", false
	}
	return tree.Path("/" + sc.Root.Rel(p)), true
}

func typeOf(t tree.Type) share.Type { return share.Type(t.String()) }
