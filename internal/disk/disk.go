// Package disk holds the few file operations that durability rests on.
package disk

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"

	"example.org/ivy/internal/fault"
	"golang.org/x/sys/unix"
)

// Space returns the free and total bytes of the file system that holds path.
func Space(path string) (free, total int64, err error) {
	var st unix.Statfs_t
	if err := unix.Statfs(path, &st); err != nil {
		return 0, 0, &os.PathError{Op: "statfs", Path: path, Err: err}
	}
	size := blockSize(&st)
	return int64(st.Bavail * size), int64(st.Blocks * size), nil
}

// Device tells file systems apart.
type Device uint64

// DeviceOf returns the file system that holds a file.
func DeviceOf(info os.FileInfo) Device { return Device(info.Sys().(*syscall.Stat_t).Dev) }

// Full is the error for a disk that has no room for what belongs in dir.
func Full(dir string) error {
	return fault.Failure.Errorf("the disk that holds %s is full: %w", dir, syscall.ENOSPC).
		WithHint("free some space and try again; nothing stored so far is lost")
}

// SyncDir makes the names in dir durable.
func SyncDir(dir string) error {
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}

// Replace durably sets the contents of a private file: all of data, or none.
func Replace(path string, data []byte) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".new-*")
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	err = errors.Join(err, f.Sync(), f.Close())
	if err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name())
		return err
	}
	return SyncDir(filepath.Dir(path))
}
