package client

import "syscall"

// dieWithParent asks for nothing: macOS has no signal for a parent's death.
func dieWithParent() *syscall.SysProcAttr { return nil }
