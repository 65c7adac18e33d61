package gateway

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"syscall"

	"example.org/ivy/internal/fault"
)

// refusal is an error that has its own HTTP status.
type refusal struct {
	status int
	text   string
}

func (r *refusal) Error() string { return r.text }

func refuse(status int, format string, args ...any) error {
	return &refusal{status, fmt.Sprintf(format, args...)}
}

var errChanged = refuse(http.StatusPreconditionFailed, "the path is not as the request's conditions say")

func bodyRefusal(err error) error {
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return refuse(http.StatusRequestEntityTooLarge, "the body has more than %d bytes", tooLarge.Limit)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return refuse(http.StatusRequestTimeout, "the body came too slowly")
	}
	return refuse(http.StatusBadRequest, "the body is not whole: %v", err)
}

func statusOf(err error) int {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r.status
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	switch errno {
	case syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG:
		return http.StatusInsufficientStorage
	case syscall.ELOOP:
		return http.StatusNotFound
	case syscall.EISDIR, syscall.ENOTEMPTY, syscall.EBUSY:
		return http.StatusConflict
	}
	switch fault.KindOf(err) {
	case fault.Usage:
		return http.StatusBadRequest
	case fault.Missing:
		return http.StatusNotFound
	case fault.Precondition:
		return http.StatusPreconditionFailed
	case fault.Unreachable:
		return http.StatusServiceUnavailable
	case fault.Denied:
		return http.StatusForbidden
	}
	return http.StatusInternalServerError
}

// inParent is for a request that makes a name: WebDAV tells a missing parent from a missing file.
func inParent(err error) error {
	if fault.IsAbsent(err) {
		return refuse(http.StatusConflict, "%v", err)
	}
	return err
}
