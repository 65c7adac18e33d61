//go:build !linux

package servers

import "syscall"

func withParent() *syscall.SysProcAttr { return nil }
