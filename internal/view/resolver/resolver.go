// Package resolver joins the sides of a conflict about a file's bytes: by lines, or
// with a program that this home's user has named. A command never comes from shared
// data, and names reach it as arguments, never as shell text.
package resolver

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/textdiff"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
)

// MaxText bounds a file that is compared or merged by lines, which happens in memory.
const MaxText = 64 << 20

// The resolvers that are built in. Any other name is a command.
const (
	Merge = "merge"
	Union = "union"
)

// Declined says why a resolver leaves a conflict open.
type Declined string

func (d Declined) Error() string { return string(d) }

// IsDeclined reports whether err is about one conflict, and others may go ahead.
func IsDeclined(err error) bool {
	_, ok := errors.AsType[Declined](err)
	return ok
}

// Runner runs a program, and returns its exit status.
type Runner func(ctx context.Context, argv []string) (int, error)

// Resolver works on the conflicts of one state.
type Resolver struct {
	Tree  *tree.Tree
	State *tree.State
	// Dir takes the files for a command. The system's temporary directory would not do: the
	// command may have another, and the daemon's may be gone.
	Dir   string
	Vault *objects.Vault
	Run   Runner
}

// Join returns the content that the named resolver makes of c's sides. With more
// than two it joins each in turn to the one that shows, so that members agree.
func (r Resolver) Join(ctx context.Context, c conflict.Conflict, name string) (joined objects.Content, err error) {
	joined, err = r.shown(ctx, c)
	builtIn := name == Merge || name == Union
	if err != nil || builtIn && c.Kind == conflict.Merged {
		return joined, err // all sides show already
	}
	for i := 1; i < len(c.Sides) && err == nil; i++ {
		var base, theirs objects.Content
		base, theirs, err = r.versionsOf(ctx, c, i)
		if err != nil {
			break
		}
		if builtIn {
			joined, err = r.byLines(ctx, name, [3]objects.Content{base, joined, theirs})
		} else {
			joined, err = r.byCommand(ctx, name, c.Path, [3]objects.Content{base, joined, theirs})
		}
	}
	return joined, err
}

// shown returns the content that shows, or [Declined] if the sides have none to join.
func (r Resolver) shown(ctx context.Context, c conflict.Conflict) (none objects.Content, err error) {
	if !c.HasContents() {
		return none, Declined("it is not between versions of a file")
	}
	e, err := r.State.Lookup(c.Path)
	if err != nil {
		return none, err
	}
	return r.State.Content(ctx, e)
}

// versionsOf returns a side, and the base against which it joins the sides before it.
func (r Resolver) versionsOf(ctx context.Context, c conflict.Conflict, i int) (base, side objects.Content, err error) {
	base, err = c.BaseFor(ctx, r.Tree, i)
	if err == nil {
		side, err = c.Content(ctx, i)
	}
	return base, side, err
}

// Text returns the bytes of a content, or [Declined] if they are not lines of text.
func Text(ctx context.Context, vault *objects.Vault, c objects.Content) ([]byte, error) {
	var b bytes.Buffer
	const start = 8 << 10
	if err := vault.Stream(ctx, c, 0, start, objects.Dense(&b)); err != nil {
		return nil, err
	}
	switch {
	case textdiff.IsBinary(b.Bytes()):
		return nil, Declined("it is a binary file")
	case c.Size > MaxText:
		return nil, Declined(fmt.Sprintf("it is larger than %s", units.FormatSize(MaxText)))
	case c.Size <= start:
		return b.Bytes(), nil
	}
	b.Grow(int(c.Size - start))
	err := vault.Stream(ctx, c, start, c.Size, objects.Dense(&b))
	return b.Bytes(), err
}

func (r Resolver) byLines(ctx context.Context, name string, versions [3]objects.Content) (none objects.Content, err error) {
	var texts [3][]byte
	for i, c := range versions {
		texts[i], err = Text(ctx, r.Vault, c)
		if err != nil {
			return none, err
		}
	}
	var joined []byte
	var clean bool
	if name == Union {
		joined = textdiff.Union(texts[0], texts[1], texts[2])
	} else {
		joined, clean = textdiff.Merge(texts[0], texts[1], texts[2])
		if !clean {
			return none, Declined("the changes overlap")
		}
	}
	w := r.Vault.NewWriter(ctx)
	_, _ = w.Write(joined) // it keeps its first error for Close
	return w.Close()
}
