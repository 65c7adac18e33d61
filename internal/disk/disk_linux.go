package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

// SyncData makes the bytes and length of f durable.
func SyncData(f *os.File) error { return unix.Fdatasync(int(f.Fd())) }

// StartWriteback lets the disk work on a range now, so that a later sync is short.
func StartWriteback(f *os.File, off, n int64) {
	_ = unix.SyncFileRange(int(f.Fd()), off, n, unix.SYNC_FILE_RANGE_WRITE) // only advice
}

func allocate(f *os.File, n int64) error { return unix.Fallocate(int(f.Fd()), 0, 0, n) }
