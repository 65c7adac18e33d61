package wire

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
	"syscall"
	"unicode/utf8"

	"example.org/ivy/internal/fault"
)

var (
	// ErrBroken reports a stream that ended or fell silent.
	ErrBroken = errors.New("the connection broke")
	// ErrUncertain reports a change whose answer was lost.
	ErrUncertain = errors.New("the change may or may not have been made")
)

// maxText bounds the text of an error, and its hint.
const maxText = 16 << 10

// errnos travel by name, since their numbers differ between systems.
var errnos = map[string]syscall.Errno{
	"EACCES":       syscall.EACCES,
	"EBUSY":        syscall.EBUSY,
	"EDQUOT":       syscall.EDQUOT,
	"EEXIST":       syscall.EEXIST,
	"EFBIG":        syscall.EFBIG,
	"EINVAL":       syscall.EINVAL,
	"EIO":          syscall.EIO,
	"EISDIR":       syscall.EISDIR,
	"ELOOP":        syscall.ELOOP,
	"ENAMETOOLONG": syscall.ENAMETOOLONG,
	"ENOENT":       syscall.ENOENT,
	"ENOSPC":       syscall.ENOSPC,
	"ENOTDIR":      syscall.ENOTDIR,
	"ENOTEMPTY":    syscall.ENOTEMPTY,
	"EPERM":        syscall.EPERM,
	"EROFS":        syscall.EROFS,
	"ESTALE":       syscall.ESTALE,
	"EXDEV":        syscall.EXDEV,
}

// problem is an error as it travels.
type problem struct {
	Kind  fault.Kind `cbor:"1,keyasint"`
	Text  string     `cbor:"2,keyasint"`
	Hint  string     `cbor:"3,keyasint,omitempty"`
	Errno string     `cbor:"4,keyasint,omitempty"`
}

func problemOf(err error) problem {
	return problem{Kind: fault.KindOf(err), Text: cut(err.Error()), Hint: cut(fault.HintOf(err)), Errno: errnoName(err)}
}

func errnoName(err error) string {
	errno, _ := errors.AsType[syscall.Errno](err)
	for name, known := range errnos {
		if known == errno {
			return name
		}
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return "ENOENT"
	case errors.Is(err, fs.ErrExist):
		return "EEXIST"
	}
	return ""
}

// remoteError is what the other side said, and the errno that it named.
type remoteError struct {
	text  string
	errno error
}

func (e remoteError) Error() string { return e.text }
func (e remoteError) Unwrap() error { return e.errno }

func (p problem) asError() error {
	if p.Kind < fault.Usage || p.Kind > fault.Failure {
		p.Kind = fault.Failure
	}
	remote := remoteError{text: plain(p.Text)}
	if errno, known := errnos[p.Errno]; known {
		remote.errno = errno
	}
	return p.Kind.Errorf("%w", remote).WithHint("%s", plain(p.Hint))
}

func cut(text string) string { return text[:min(len(text), maxText)] }

// plain escapes whatever a terminal would act on.
func plain(text string) string {
	var b strings.Builder
	for text = cut(text); text != ""; {
		r, size := utf8.DecodeRuneInString(text)
		if strconv.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return b.String()
}

func malformed(format string, args ...any) error {
	return fault.Failure.Errorf("the other side broke the protocol: it sent %s", fmt.Sprintf(format, args...))
}

func unexpected(f frame) error { return malformed("a frame of kind %d out of turn", f.kind) }

func newer(what string) error {
	return fault.Precondition.Errorf("the request is from a newer ivy: %s", what).
		WithHint("upgrade ivy on the machine that has the files")
}
