// Package backend keeps once-only files on storage that runs no Ivy: a directory, an SFTP
// account or an S3 bucket. It knows nothing of what the files hold.
package backend

import (
	"context"

	"example.org/ivy/internal/fault"
)

// Name is the path of a file below a remote's root, with slashes. Its parts are made of
// lower-case letters, digits, dots and hyphens, and none starts with a dot.
type Name string

// File is an entry of a listing.
type File struct {
	Name Name
	Size int64
}

// Marker is the file that says that a place is a remote.
const Marker Name = "ivy-remote"

// Errors that callers tell apart with [errors.Is]. Any other has the kind Unreachable if
// trying again later may help, Denied if the credentials do not allow it, and else Failure.
var (
	// ErrNotFound is for a file that is not there.
	ErrNotFound error = fault.Missing.Errorf("no such file")
	// ErrShort is for a file that ends before the range that was asked for.
	ErrShort error = fault.Failure.Errorf("the file is cut short")
	// ErrAbsent is for a directory with no [Marker], as when its disk is not mounted.
	ErrAbsent error = fault.Unreachable.Errorf("the remote is not there")
)

// Backend is safe for concurrent use. Each call ends soon after its context does, or once the
// other side has been silent for the backend's timeout. No error has a credential in it.
type Backend interface {
	// Create makes the root if need be, and puts the [Marker] there. Nothing else makes the
	// root, so an absent disk is never filled in under its mount point.
	Create(ctx context.Context, marker []byte) error
	// Put stores a file durably. Readers find all of it or nothing.
	Put(ctx context.Context, name Name, data []byte) error
	// Read returns exactly n bytes from offset, where n is above zero.
	Read(ctx context.Context, name Name, offset, n int64) ([]byte, error)
	// List returns the files directly in dir, in any order, and none if there is no such
	// directory. The empty name is the root. It leaves out what is no valid [Name].
	List(ctx context.Context, dir Name) ([]File, error)
	// Remove deletes files, in as few requests as it can. One that is gone is no error.
	Remove(ctx context.Context, names ...Name) error
	// Tidy deletes what interrupted calls of Put have left in dir, for the names that start
	// with prefix. No such call may be in progress.
	Tidy(ctx context.Context, dir Name, prefix string) error
	// Close ends connections and processes.
	Close() error
}
