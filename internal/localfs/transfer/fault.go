package transfer

import (
	"errors"
	"io/fs"
	"syscall"

	"example.org/ivy/internal/fault"
)

// PathFault gives a local path that does not exist the exit code of one in a view.
func PathFault(word string, err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR), errors.Is(err, syscall.ELOOP):
		return fault.Missing.Errorf("local path %s: %w", word, err)
	case errors.Is(err, syscall.ENAMETOOLONG):
		return fault.Usage.Errorf("local path %.60s…: %w", word, err)
	}
	return fault.Failure.Errorf("local path %s: %w", word, err)
}
