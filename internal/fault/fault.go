// Package fault gives errors a kind and a hint. The kind picks the exit code
// of a command, and the hint tells the user what to do next. Programs outside
// the module see the kinds as objects.ErrorKind.
package fault

import (
	"errors"
	"fmt"
)

// Kind classifies an error. Its value is the exit code that scripts see.
type Kind int

// The kinds of error.
const (
	Found        Kind = 1 // conflicts, faults or differences were found
	Usage        Kind = 2 // wrong usage, or input past a stated limit
	Missing      Kind = 3 // no such path, view or version
	Precondition Kind = 4 // exists, not empty, changed meanwhile, locked
	Unreachable  Kind = 5 // peers or data cannot be reached
	Denied       Kind = 6 // not a member, read-only, bad ticket
	Failure      Kind = 7 // I/O, a full disk, damage
)

// Error is an error with a kind and, perhaps, a hint.
type Error struct {
	kind Kind
	hint string
	err  error
}

// Errorf returns an error of this kind. The format may wrap a cause with %w.
func (k Kind) Errorf(format string, args ...any) *Error {
	return &Error{kind: k, err: fmt.Errorf(format, args...)}
}

// WithHint returns a copy of e that says what to do next.
func (e *Error) WithHint(format string, args ...any) *Error {
	return &Error{kind: e.kind, err: e.err, hint: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string { return e.err.Error() }
func (e *Error) Unwrap() error { return e.err }

// Hint returns e's own hint, or else that of its cause.
func (e *Error) Hint() string {
	if e.hint == "" {
		return HintOf(e.err)
	}
	return e.hint
}

// KindOf returns the outermost kind in err's chain, or [Failure].
func KindOf(err error) Kind {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.kind
	}
	return Failure
}

type hinter interface {
	error
	Hint() string
}

// HintOf returns the outermost hint in err's chain, or "".
func HintOf(err error) string {
	if h, ok := errors.AsType[hinter](err); ok {
		return h.Hint()
	}
	return ""
}
