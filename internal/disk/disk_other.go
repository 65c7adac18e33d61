//go:build !linux

package disk

import (
	"errors"
	"os"
)

// SyncData makes the bytes and length of f durable.
func SyncData(f *os.File) error { return f.Sync() }

func allocate(*os.File, int64) error { return errors.ErrUnsupported }

// Gently runs f. Only Linux lets it go behind other programs' disk requests.
func Gently(f func()) { f() }
