package home

import (
	"context"
	"errors"
	"time"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/textdiff"
	"example.org/ivy/internal/view/resolver"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// SideChange is what one side of a conflict did to the base. It is zero for a side that
// has no contents, such as a removal or a new name.
type SideChange struct {
	// Diff is a unified diff.
	Diff string
	// Unshown says why a file has no diff.
	Unshown string
	// Target is that of a symlink.
	Target string
}

// ChangeOf compares a side of c with the base, and calls them from and to in the diff.
// It fetches what it lacks, and holds two versions in memory.
func (v *View) ChangeOf(ctx context.Context, c conflict.Conflict, side int, from, to string, timeout time.Duration) (change SideChange, err error) {
	switch s := c.Sides[side]; {
	case s.Path == "":
		return change, nil
	case s.Type == tree.Symlink:
		return SideChange{Target: c.Target(side)}, nil
	case s.Type != tree.File || !isAboutBytes(c):
		return change, nil
	}
	var versions [2]objects.Content
	versions[0], err = c.Base(ctx, v.Tree)
	if err == nil {
		versions[1], err = c.Content(ctx, side)
	}
	if err != nil {
		return change, err
	}
	r := v.Reader(ctx, timeout)
	defer r.Close()
	var texts [2][]byte
	for i, content := range versions {
		r.Expect(content, 0, min(content.Size, resolver.MaxText))
		texts[i], err = resolver.Text(ctx, r.Vault, content)
		if resolver.IsDeclined(err) {
			return SideChange{Unshown: err.Error()}, nil
		}
		if err != nil {
			return change, err
		}
	}
	return SideChange{Diff: textdiff.Unified(from, to, texts[0], texts[1])}, nil
}

var errNotHere = errors.New("the block is on another machine")

// ProspectOf says what a merge of c would come to. It stores nothing, and fetches no
// side that is on another machine.
func (v *View) ProspectOf(ctx context.Context, s *tree.State, c conflict.Conflict) resolver.Prospect {
	local := v.Tree.Vault().WithFetch(func(objects.ID) error { return errNotHere })
	return resolver.Resolver{Tree: v.Tree, State: s, Vault: local}.Prospect(ctx, c)
}
