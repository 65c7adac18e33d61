package client

import (
	"errors"
	"io/fs"
	"syscall"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share/wire"
)

var (
	// ErrPrecondition reports that things are not as a call needs them: a file has another
	// version, something is in the way, or a conflict has changed. Nothing was changed.
	ErrPrecondition = errors.New("precondition failed")
	// ErrUnreachable reports that the daemon, the issuer of a link, or the members who hold
	// some data could not be reached in time. Nothing was changed, so the call may be repeated.
	ErrUnreachable = errors.New("unreachable")
	// ErrUncertain reports a change that was sent whole, and whose answer was lost. It may
	// or may not have been made, and has not been repeated. It is not [ErrUnreachable].
	ErrUncertain = errors.New("outcome unknown")
)

// classified gives an error's kind the names that a program can test for.
type classified struct{ err error }

func public(err error) error {
	if _, ok := errors.AsType[*fault.Error](err); !ok {
		return err
	}
	return classified{err}
}

func (e classified) Error() string {
	if hint := fault.HintOf(e.err); hint != "" {
		return e.err.Error() + " (" + hint + ")"
	}
	return e.err.Error()
}

func (e classified) Unwrap() error { return e.err }

func (e classified) Is(target error) bool {
	kind := fault.KindOf(e.err)
	switch target {
	case fs.ErrInvalid:
		return kind == fault.Usage
	case fs.ErrNotExist:
		return kind == fault.Missing
	case fs.ErrPermission:
		return kind == fault.Denied
	case ErrPrecondition:
		return kind == fault.Precondition
	case ErrUnreachable:
		return kind == fault.Unreachable && !errors.Is(e.err, wire.ErrUncertain)
	case ErrUncertain:
		return errors.Is(e.err, wire.ErrUncertain)
	}
	return false
}

func pathError(op, name string, err error) error {
	switch {
	case err == nil:
		return nil
	case fault.IsAbsent(err) && errors.Is(err, syscall.ENOENT):
		err = syscall.ENOENT // os.IsNotExist looks no deeper
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

var errNeedsHome = fault.Denied.Errorf("%w: a link shows neither history nor conflicts", errors.ErrUnsupported)
