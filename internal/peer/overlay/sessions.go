package overlay

import (
	"context"
	"time"

	"example.org/ivy/refs"
)

// Machine is a member's machine, by its peer ID as text.
type Machine struct {
	ID     string
	Member refs.Key
}

// Session is one connection to a machine. The next one differs from it.
type Session struct {
	Machine
	Began time.Time
}

// Sessions is what a protocol that runs on the node's calls may know of its connections.
type Sessions interface {
	// Self returns this machine's ID.
	Self() string
	// Connected returns the sessions of the machines that a write to l waits for.
	Connected(l *refs.Lineage) []Session
	// Await follows a call from or to m in which m named tips. It returns once the home has
	// them, or all that m has offered.
	Await(ctx context.Context, l *refs.Lineage, m Machine, tips refs.Vector) error
	// Unawaited says that l's newest record is one of a run that nobody waits for.
	Unawaited(l *refs.Lineage)
}
