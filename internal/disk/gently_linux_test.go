package disk

import (
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

func TestGentlyLowersPriorityMeanwhile(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	priority := func() uintptr {
		p, _, _ := unix.RawSyscall(unix.SYS_IOPRIO_GET, ioprioThread, 0, 0)
		return p
	}
	before, during := priority(), uintptr(0)
	Gently(func() { during = priority() })
	if after := priority(); during != ioprioLow || after != before {
		t.Errorf("priority was %#x, then %#x, then %#x", before, during, after)
	}
}
