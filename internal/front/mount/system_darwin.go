package mount

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"example.org/ivy/internal/fault"
	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

const (
	renameNoReplace = unix.RENAME_EXCL
	renameExchange  = unix.RENAME_SWAP
)

// mounted reports whether the topmost mount at dir is Ivy's.
func mounted(dir string) bool {
	mounts, _ := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) { return m.Mountpoint != dir, false })
	return len(mounts) > 0 && strings.HasPrefix(mounts[len(mounts)-1].Source, fsType+":")
}

// unmount with detach takes the mount away although programs are using it.
func unmount(dir string, detach bool) error {
	if !mounted(dir) {
		return nil
	}
	flags := 0
	if detach {
		flags = unix.MNT_FORCE
	}
	if err := unix.Unmount(dir, flags); errors.Is(err, syscall.EBUSY) {
		return errBusy
	} else if err != nil {
		return fmt.Errorf("cannot unmount %s: %w", dir, err)
	}
	return nil
}

// Available says what is missing if this user cannot mount at all.
func Available() error {
	if _, err := os.Stat("/Library/Filesystems/macfuse.fs"); err != nil {
		return fault.Failure.Errorf("cannot mount: macFUSE is not installed").
			WithHint("install it with `brew install --cask macfuse`; `ivy folder` works without it")
	}
	return nil
}

func explain(spec Spec, err error) error {
	return fault.Failure.Errorf("cannot mount on %s: %w", spec.Dir, err).WithHint("allow the macFUSE extension in System Settings")
}

// holdsOpen is for kernels that report each close. This one reports only the last.
func holdsOpen(uint32, uint64) bool { return false }

// guard has no way to break a connection here.
func guard(string, <-chan struct{}) error { return nil }

// Mounts cannot be moved here.
func canSwap() bool { return false }

func swap(string, string) error { return errors.ErrUnsupported }

// Another process's pending signals cannot be seen here.
func signalsOf(thread) signalled { return undisturbed }

func inSystemCall(thread) bool { return false }
