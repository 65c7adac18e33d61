package fault

import (
	"errors"
	"syscall"
)

// IsUnreachable reports whether err says that peers or data cannot be reached.
func IsUnreachable(err error) bool { return err != nil && KindOf(err) == Unreachable }

// IsAbsent reports whether err says only that nothing is at a path.
func IsAbsent(err error) bool {
	if KindOf(err) != Missing {
		return false
	}
	return errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ELOOP)
}
