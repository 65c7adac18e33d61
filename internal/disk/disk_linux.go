package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

// SyncData makes the bytes and length of f durable.
func SyncData(f *os.File) error { return unix.Fdatasync(int(f.Fd())) }

func allocate(f *os.File, n int64) error { return unix.Fallocate(int(f.Fd()), 0, 0, n) }
