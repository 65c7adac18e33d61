package disk

import (
	"runtime"

	"golang.org/x/sys/unix"
)

const (
	ioprioThread = 1
	// The last level of the best-effort class. The idle class could starve while
	// holding a lock that the owner's own writes need.
	ioprioLow = 2<<13 | 7
)

// Gently runs f with its disk requests behind those of other programs.
func Gently(f func()) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if old, _, errno := unix.RawSyscall(unix.SYS_IOPRIO_GET, ioprioThread, 0, 0); errno == 0 {
		// Where it is refused, f still runs.
		_, _, _ = unix.RawSyscall(unix.SYS_IOPRIO_SET, ioprioThread, 0, ioprioLow)
		defer func() { _, _, _ = unix.RawSyscall(unix.SYS_IOPRIO_SET, ioprioThread, 0, old) }()
	}
	f()
}
