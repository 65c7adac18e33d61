//go:build !linux

package disk

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// SyncData makes the bytes and length of f durable.
func SyncData(f *os.File) error { return f.Sync() }

func allocate(*os.File, int64) error { return errors.ErrUnsupported }

// Gently runs f. Only Linux lets it go behind other programs' disk requests.
func Gently(f func()) { f() }

// blockSize is the unit of the counts in st.
func blockSize(st *unix.Statfs_t) uint64 { return uint64(st.Bsize) }
