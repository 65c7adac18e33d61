package share

import (
	"context"
	"io"
)

// Home is a whole view, as the user who owns the home may use it. No link is one.
type Home interface {
	Files
	// Pin returns a key that names the same view for good, whatever becomes of its name.
	Pin(ctx context.Context) (ViewKey, error)
	// Conflicts visits the open conflicts at or under a path.
	Conflicts(ctx context.Context, p Path, visit func(Conflict) error) error
	// Resolve closes one conflict, unless it has changed. It reads content to its end first.
	Resolve(ctx context.Context, r Resolution, content io.Reader) error
}

// ViewKey names a view, or a historic view.
type ViewKey string

// Selection is the credential of a request to a daemon's own socket.
type Selection struct {
	// View is a name or a key. The empty one is the current view.
	View string `cbor:"1,keyasint,omitempty"`
	// At is a moment, as --at takes it. Its dates are read in Zone, which is a value of TZ.
	At   string `cbor:"2,keyasint,omitempty"`
	Zone string `cbor:"3,keyasint,omitempty"`
	// TimeoutMillis bounds the waits for other members. Zero is the home's setting.
	TimeoutMillis int64 `cbor:"4,keyasint,omitempty"`
	// HookRun names the run of a hook that the client is part of.
	HookRun string `cbor:"5,keyasint,omitempty"`
	// Now selects the historic view of the present, whatever the clocks of its authors said.
	Now bool `cbor:"6,keyasint,omitempty"`
}

// Conflict is an open conflict.
type Conflict struct {
	Path   Path    `cbor:"1,keyasint"`
	Kind   string  `cbor:"2,keyasint"`
	Before ViewKey `cbor:"3,keyasint"`
	Sides  []Side  `cbor:"4,keyasint"`
}

// Side is one outcome that members asked for.
type Side struct {
	View ViewKey `cbor:"1,keyasint"`
	// Path is empty for a removal.
	Path    Path     `cbor:"2,keyasint,omitempty"`
	Authors []string `cbor:"3,keyasint,omitempty"`
	// Time is in nanoseconds since 1970.
	Time int64 `cbor:"4,keyasint"`
}

// Way says how a conflict is closed.
type Way string

// The ways, which are flags of `ivy resolve`.
const (
	Take        Way = "take"
	KeepBoth    Way = "keep-both"
	Merge       Way = "merge"
	WithContent Way = "file"
)

// Resolution asks for a conflict to be closed.
type Resolution struct {
	Path Path   `cbor:"1,keyasint"`
	Kind string `cbor:"2,keyasint"`
	// Sides are the views of the sides that the caller saw, in order.
	Sides []ViewKey `cbor:"3,keyasint"`
	Way   Way       `cbor:"4,keyasint"`
	// Side is the index of the one to take.
	Side int `cbor:"5,keyasint,omitempty"`
}
