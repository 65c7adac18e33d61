package servers

import "syscall"

// withParent makes a server die with a test that crashes.
func withParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
