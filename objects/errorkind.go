package objects

import "example.org/ivy/internal/fault"

// ErrorKind says what sort of trouble an error reports. It covers the errors of all
// the packages of this module. Its value is the exit code that ivy gives for it.
type ErrorKind int

// The kinds of error.
const (
	NoError            ErrorKind = 0
	InvalidInput       ErrorKind = 2 // an argument is wrong, or past a stated limit
	NotFound           ErrorKind = 3 // there is no such path, view, member or version
	FailedPrecondition ErrorKind = 4 // it exists, is not empty, has changed or is locked
	Unreachable        ErrorKind = 5 // peers or their data cannot be reached for now
	Denied             ErrorKind = 6 // the caller is no member, may only read, or has a bad ticket
	Failure            ErrorKind = 7 // anything else, such as I/O, a full disk or damage
)

// ErrorKindOf returns the kind of err, however it has been wrapped. An error has
// exactly one kind: where one wraps another, the outer one counts.
//
// An error that was given no kind is a [Failure]. That includes a cancelled context,
// and this package's error types, such as [MissingError], which [errors.As] tells apart.
func ErrorKindOf(err error) ErrorKind {
	if err == nil {
		return NoError
	}
	return ErrorKind(fault.KindOf(err))
}
