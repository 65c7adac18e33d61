package share

import (
	"fmt"
	"syscall"
)

// ErrMomentGone is for a [Moment] that has lapsed, as all do when the daemon restarts.
// Across a stream it is known by its errno.
var ErrMomentGone = fmt.Errorf("the state that was being read is no longer held: %w", syscall.ESTALE)
