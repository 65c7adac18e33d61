package backend

import (
	"io/fs"
	"os"
	"time"
)

// URL names a remote, and has no secret in it. It is an absolute path, or starts with sftp://
// or s3://.
type URL string

// Location is all that it takes to reach a remote. It is stored in the home, as JSON.
type Location struct {
	URL URL `json:"url"`
}

// Caller is the program that names a remote, which is not the daemon.
type Caller interface {
	Getenv(name string) string
	// Abs resolves a path against the caller's working directory.
	Abs(path string) string
	OpenFile(path string, flag int, perm fs.FileMode) (*os.File, error)
}

// Options adjust [Open].
type Options struct {
	// Timeout returns how long the other side may be silent.
	Timeout func() time.Duration
}
