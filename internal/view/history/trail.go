package history

import (
	"context"
	"slices"
	"strings"

	"example.org/ivy/refs"
	"example.org/ivy/tree"
)

// maxLinks ends a loop of symlinks.
const maxLinks = 40

// trail is where a path leads in one state, and the symlinks on the way there.
type trail struct {
	links  []tree.Path
	target tree.Path
}

// trailOf follows every symlink of p. What does not exist yet is taken as it is spelled.
func trailOf(s *tree.State, p tree.Path) trail {
	r := trail{target: "/"}
	for names := p.Names(); len(names) > 0; {
		name := names[0]
		names = names[1:]
		if name == ".." {
			r.target = r.target.Dir()
		}
		if name == "" || name == "." || name == ".." {
			continue
		}
		next := r.target.Join(name)
		e, err := s.Lookup(next)
		if err != nil || e.Type != tree.Symlink || len(r.links) == maxLinks {
			r.target = next
			continue
		}
		r.links = append(r.links, next)
		names = append(strings.Split(e.Target, "/"), names...)
		if strings.HasPrefix(e.Target, "/") {
			r.target = "/"
		}
	}
	return r
}

// Target returns where p leads through symlinks, whether or not anything is there.
func Target(s *tree.State, p tree.Path) tree.Path { return trailOf(s, p).target }

func (c Change) atOrAbove(p tree.Path) bool {
	return c.Path != "" && c.Path.Contains(p) || c.From != "" && c.From.Contains(p)
}

// divertedBy reports whether the path may lead elsewhere after a change.
func (r trail) divertedBy(c Change) bool {
	if c.Action == Attrs {
		return false
	}
	if slices.ContainsFunc(r.links, c.atOrAbove) {
		return true
	}
	return c.atOrAbove(r.target) && (c.Type == tree.Symlink || c.Type == tree.Dir && c.From != "")
}

// FollowLinks has the feed follow its path through the symlinks that each record found in t,
// and tell of changes to those links too. It returns f.
func (f *Feed) FollowLinks(t *tree.Tree) *Feed {
	f.tree = t
	return f
}

// retrace finds where the path led at tips. If that past cannot be read, the present stands in.
func (f *Feed) retrace(ctx context.Context, present *tree.State, tips refs.Vector) {
	if f.tree == nil || f.path == "/" {
		return
	}
	s := present
	if !slices.Equal(tips, present.Tips()) {
		if past, err := f.tree.At(ctx, tips); err == nil {
			s = past
		}
	}
	f.trail = trailOf(s, f.path)
}

// Recall has a new feed that follows links learn which conflicts were open at its start, as
// if it had been running then. Where that past cannot be read, it goes by their sides alone.
func (f *Feed) Recall(ctx context.Context) {
	if past, err := f.tree.At(ctx, f.told); err == nil {
		f.trail = trailOf(past, f.path)
		_, _ = f.arrived(past, f.trail.target, nil)
	}
}
