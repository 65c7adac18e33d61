package daemon

import (
	"context"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"example.org/ivy/internal/daemon/client"
	"example.org/ivy/internal/daemon/link"
)

// Call is one command, with the surroundings of the process that it came from.
// Its streams fail once the command is cancelled or has returned.
type Call struct {
	Args           []string // without the program's name
	Dir            string   // absolute, with no symlinks
	Umask          fs.FileMode
	Stdin          io.Reader
	Stdout, Stderr io.Writer

	env     []string
	streams []*stream
	remote  *remote // nil if the client is this process
	ctx     context.Context
	cancel  context.CancelCauseFunc
	endless atomic.Bool
}

// LocalCall returns a call that comes from this process.
func LocalCall(args []string) *Call {
	return newCall(link.Here(args, link.SameBuild), localStream(os.Stdin), localStream(os.Stdout), localStream(os.Stderr))
}

func newCall(r link.Request, streams ...*stream) *Call {
	return &Call{
		Args: r.Args, Dir: r.Dir, Umask: fs.FileMode(r.Umask), env: r.Env,
		Stdin: streams[0], Stdout: streams[1], Stderr: streams[2], streams: streams,
	}
}

// Getenv returns a variable of the client's environment.
func (c *Call) Getenv(name string) string {
	value, _ := c.LookupEnv(name)
	return value
}

// LookupEnv is [Call.Getenv], and reports whether the variable is set.
func (c *Call) LookupEnv(name string) (string, bool) {
	for _, entry := range c.env {
		if key, value, _ := strings.Cut(entry, "="); key == name {
			return value, true
		}
	}
	return "", false
}

// Fd returns this process's descriptor for the client's descriptor 0, 1 or 2.
func (c *Call) Fd(i int) uintptr {
	if i >= len(c.streams) {
		return ^uintptr(0)
	}
	return c.streams[i].Fd()
}

// Endless marks a command that runs until it is interrupted, such as watch. An
// upgrade or a reopening cancels it, where it would wait for any other.
func (c *Call) Endless() { c.endless.Store(true) }

// Abs returns the clean, absolute form of a path that the client named.
func (c *Call) Abs(path string) string {
	if !filepath.IsAbs(path) {
		path = c.Dir + "/" + path
	}
	// After a symlink, ".." is the parent of its target.
	if i := strings.LastIndex(path+"/", "/../"); i >= 0 {
		if dir, err := filepath.EvalSymlinks(path[:i+3]); err == nil {
			return filepath.Join(dir, path[i+3:])
		}
	}
	return filepath.Clean(path)
}

// IsClientPath reports whether an absolute path means something different in
// each process, and so must go through [Call.Open].
func IsClientPath(path string) bool {
	path = filepath.Clean(path)
	switch path {
	case "/dev/stdin", "/dev/stdout", "/dev/stderr", "/dev/tty":
		return true
	}
	return strings.HasPrefix(path, "/dev/fd/") || strings.HasPrefix(path, "/proc/self/") ||
		strings.HasPrefix(path, "/proc/thread-self/")
}

// Open opens a file for reading as the client would.
func (c *Call) Open(path string) (*os.File, error) { return c.OpenFile(path, os.O_RDONLY, 0) }

// OpenFile is [os.OpenFile] as the client would run it.
func (c *Call) OpenFile(path string, flag int, perm fs.FileMode) (*os.File, error) {
	if path == "" {
		return os.OpenFile(path, flag, perm)
	}
	abs := c.Abs(path)
	perm = perm &^ c.Umask
	switch {
	case c.remote == nil:
		return os.OpenFile(abs, flag, perm)
	case IsClientPath(abs), c.Dir == link.GoneDir:
		return c.remote.open(c.ctx, abs, flag, perm)
	}
	// The client has its own mounts, root and groups, and a named pipe would block the daemon.
	return c.remote.open(c.ctx, path, flag, perm)
}

// Exec runs a program as a child of the client, with its terminal and signals,
// and returns its status as a shell would. If ctx ends, the program is stopped,
// and Exec returns ctx's cause once it has exited.
func (c *Call) Exec(ctx context.Context, argv, extraEnv []string) (status int, err error) {
	if c.remote == nil {
		status, err = client.Exec(ctx, argv, extraEnv)
	} else {
		status, err = c.remote.exec(ctx, argv, extraEnv)
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return status, err
}

// Lease has the client stop the call's programs after d, unless it gets another
// lease by then. That holds even if the daemon hangs.
func (c *Call) Lease(d time.Duration) {
	if c.remote != nil {
		// A broken connection stops them too.
		_ = c.remote.conn.Send(link.Message{Kind: link.Lease, Fields: []string{link.Number(int(max(d, 0).Milliseconds()))}})
	}
}

// Alive reports whether the client is still there. Ask before committing what
// was read from it: Ctrl-C on a pipeline looks like the end of the input.
func (c *Call) Alive() bool {
	if c.remote == nil {
		return true
	}
	_, err := c.remote.request(c.ctx, link.Message{Kind: link.Ping})
	return err == nil
}
