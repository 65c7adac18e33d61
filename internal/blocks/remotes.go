package blocks

import (
	"context"

	"example.org/ivy/objects"
	"example.org/ivy/refs"
)

// Remote is storage that runs no Ivy, as a holder of blocks.
type Remote interface {
	// Name returns what the home calls it.
	Name() string
	// Fetch stores as many of the blocks as it has, and fails unless that is all. The view may be nil.
	Fetch(ctx context.Context, l *refs.Lineage, ids []objects.ID) error
	// Holds returns those of ids that it has. It reads a sample back or, to prove it, all of them.
	Holds(ctx context.Context, ids []objects.ID, prove bool) (Set, error)
	// Push sends it what it lacks.
	Push(ctx context.Context) error
}

// HasRemotes reports whether there is a remote to talk to.
func (e *Env) HasRemotes() bool { return len(e.Remotes(nil)) > 0 && !e.Net.Offline() }
