package scope

import (
	"context"
	"errors"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/tree"
)

// plain is an error that was worded here, from nothing but what the caller sent or can see.
type plain struct{ error }

func (p plain) Unwrap() error { return p.error }

// screen keeps from a stranger the words of any other error, which may name members, other
// paths or local files. They get its kind, and the log gets the rest.
func (sc *scope) screen(p tree.Path, err error) error {
	if err == nil || !sc.confined {
		return err
	}
	if own, ok := errors.AsType[plain](err); ok {
		return own
	}
	for _, ended := range []error{context.Canceled, context.DeadlineExceeded} {
		if errors.Is(err, ended) {
			return ended
		}
	}
	kind := fault.KindOf(err)
	errno, isErrno := errors.AsType[syscall.Errno](err)
	if isErrno && (kind == fault.Usage || kind == fault.Missing || kind == fault.Precondition) {
		return plain{kind.Errorf("%s: %w", p, errno)}
	}
	sc.set.home.Log().Warn("cannot serve a link", "link", sc.Name, "error", err)
	why := "the issuer of the link failed"
	switch {
	case errno == syscall.ENOSPC:
		return plain{kind.Errorf("%s: the issuer of the link has %w", p, errno)}
	case kind == fault.Unreachable:
		why = "the issuer of the link cannot reach the machines that it needs for this"
	case kind == fault.Missing:
		why = "the issuer of the link no longer has this version"
	case kind == fault.Denied:
		why = "the issuer of the link may no longer do this"
	case kind != fault.Failure:
		why = "the issuer of the link refused this"
	}
	return plain{kind.Errorf("%s: %s", p, why).WithHint("the log of the issuer's daemon says why")}
}

func missing(p tree.Path, errno syscall.Errno) error {
	return plain{fault.Missing.Errorf("%s: %w", p, errno)}
}

func refuse(p tree.Path, errno syscall.Errno) error {
	return plain{fault.Precondition.Errorf("%s: %w", p, errno)}
}
