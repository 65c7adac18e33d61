package mount

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
)

// signalSet has bit n-1 for signal n, as /proc shows it.
type signalSet uint64

const (
	stopRequests signalSet = 1<<(syscall.SIGINT-1) | 1<<(syscall.SIGQUIT-1) | 1<<(syscall.SIGTERM-1)
	// survivable are the signals that end no process, even without a handler.
	survivable signalSet = 1<<(syscall.SIGCHLD-1) | 1<<(syscall.SIGCONT-1) | 1<<(syscall.SIGURG-1) | 1<<(syscall.SIGWINCH-1) |
		1<<(syscall.SIGSTOP-1) | 1<<(syscall.SIGTSTP-1) | 1<<(syscall.SIGTTIN-1) | 1<<(syscall.SIGTTOU-1)
)

// signalsOf looks at the signals that wait for a thread. One that cannot be seen, as from
// another PID namespace, counts as undisturbed.
func signalsOf(caller thread) signalled {
	if caller == unseen {
		return undisturbed
	}
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", caller))
	if err != nil && errors.Is(syscall.Kill(int(caller), 0), syscall.ESRCH) {
		return dying
	}
	sets := map[string]signalSet{}
	for line := range strings.Lines(string(status)) {
		name, value, _ := strings.Cut(line, ":")
		if bits, err := strconv.ParseUint(strings.TrimSpace(value), 16, 64); err == nil {
			sets[name] = signalSet(bits)
		}
	}
	pending := (sets["SigPnd"] | sets["ShdPnd"]) &^ (sets["SigBlk"] | sets["SigIgn"])
	switch {
	case pending&^(sets["SigCgt"]|survivable) != 0:
		return dying
	case pending&stopRequests != 0:
		return askedToStop
	}
	return undisturbed
}

// inSystemCall reports whether a thread is known to wait in a system call, and so not in
// a page fault.
func inSystemCall(caller thread) bool {
	call, err := os.ReadFile(fmt.Sprintf("/proc/%d/syscall", caller))
	return err == nil && !bytes.HasPrefix(call, []byte("-1")) && !bytes.HasPrefix(call, []byte("running"))
}
