package tree

import (
	"syscall"

	"example.org/ivy/internal/fault"
)

// refuse returns an error that wraps the errno which a local disk would give.
func refuse(p Path, errno syscall.Errno) *fault.Error {
	kind := fault.Precondition
	switch errno {
	case syscall.ENOENT, syscall.ELOOP:
		kind = fault.Missing
	case syscall.EINVAL, syscall.ENAMETOOLONG, syscall.EFBIG:
		kind = fault.Usage
	}
	return kind.Errorf("%s: %w", p, errno)
}

func notFound(p Path) error {
	return refuse(p, syscall.ENOENT).WithHint("`ivy ls -R` shows what the view holds")
}
