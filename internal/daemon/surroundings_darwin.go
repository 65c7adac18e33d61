package daemon

import "golang.org/x/sys/unix"

// macOS has no namespaces, so a path means the same to every process.
func (c *Call) sharesMounts() bool { return true }

// CheckPath has nothing to refuse on macOS.
func (c *Call) CheckPath(string) error { return nil }

// CheckWrite has nothing to refuse on macOS.
func (c *Call) CheckWrite(string) error { return nil }

// Handicaps is empty, since macOS does not tell the limits of another process.
func (c *Call) Handicaps() []string { return nil }

// shedLimits lifts the soft limits of the one command that happened to start the daemon.
func shedLimits() {
	for _, resource := range []int{unix.RLIMIT_FSIZE, unix.RLIMIT_DATA, unix.RLIMIT_CPU} {
		var now unix.Rlimit
		if unix.Getrlimit(resource, &now) == nil {
			_ = unix.Setrlimit(resource, &unix.Rlimit{Cur: now.Max, Max: now.Max}) // anyone may
		}
	}
}

// bootID and pidSpace have nothing to add to the host's name.
func bootID() string   { return "" }
func pidSpace() string { return "" }
