package mount

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"

	"example.org/ivy/internal/fault"
	"golang.org/x/sys/unix"
)

var errBusy = errors.New("programs are using it")

// Resolve returns an absolute path as the system lists mounts: without symlinks.
// The directory may be missing, or a mount that does not answer.
func Resolve(dir string) (string, error) {
	const maxLinks = 40
	for range maxLinks {
		if dir == "/" {
			return dir, nil
		}
		parent, err := filepath.EvalSymlinks(filepath.Dir(dir))
		if errors.Is(err, os.ErrNotExist) {
			return dir, nil
		}
		if err != nil {
			return "", err
		}
		dir = filepath.Join(parent, filepath.Base(dir))
		target, err := os.Readlink(dir)
		if err != nil {
			return dir, nil
		}
		if !filepath.IsAbs(target) {
			target = filepath.Join(parent, target)
		}
		dir = filepath.Clean(target)
	}
	return "", fault.Usage.Errorf("%s: %w", dir, syscall.ELOOP)
}

// abandoned reports whether dir is a mount whose daemon is gone. It asks with
// statfs, since the kernel answers stat from its cache.
func abandoned(dir string) bool {
	if !mounted(dir) {
		return false
	}
	err := unix.Statfs(dir, new(unix.Statfs_t))
	return errors.Is(err, syscall.ENOTCONN) || errors.Is(err, syscall.ECONNABORTED) || errors.Is(err, syscall.ENXIO)
}

// Recover clears a mount point that a crash left, and reports whether dir was one.
func Recover(dir string) (was bool, err error) {
	for err == nil && abandoned(dir) {
		was = true
		err = unmount(dir, true)
	}
	return was, err
}
