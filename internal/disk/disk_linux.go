package disk

import (
	"cmp"
	"os"

	"golang.org/x/sys/unix"
)

// SyncData makes the bytes and length of f durable.
func SyncData(f *os.File) error { return unix.Fdatasync(int(f.Fd())) }

func allocate(f *os.File, n int64) error { return unix.Fallocate(int(f.Fd()), 0, 0, n) }

// blockSize is the unit of the counts in st. Bsize is only the best size for a write, and
// can be far larger, as on disks that a host shares with a virtual machine.
func blockSize(st *unix.Statfs_t) uint64 { return uint64(cmp.Or(st.Frsize, st.Bsize)) }
