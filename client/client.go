// Package client reads, writes and watches the files of Ivy from a Go program: those of a
// home, through its daemon, or those behind a link. It holds no store, so any number of
// programs and commands may use a home at once.
//
// Names are those of [io/fs]: "docs/plan.md", with no leading slash, and "." for the root.
// Unlike there, they need not be UTF-8. If a link is to one file, "." is that file.
//
// Errors are tested with [errors.Is]: against [fs.ErrNotExist], [fs.ErrExist],
// [fs.ErrPermission], [fs.ErrInvalid], an errno such as [syscall.ENOTEMPTY], the error of a
// context, and the variables of this package.
package client

import (
	"cmp"
	"context"
	"io/fs"
	"time"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

const defaultTimeout = 30 * time.Second

// Client is one view of a home, or what one link shows. Goroutines may share it.
type Client struct {
	files   share.Files
	timeout time.Duration
	// home is nil for a link, and release is nil for a home.
	home    *homeView
	release func() error

	life context.Context
	end  context.CancelFunc
}

func newClient(files share.Files, timeout time.Duration) *Client {
	c := &Client{files: files, timeout: cmp.Or(timeout, defaultTimeout)}
	c.life, c.end = context.WithCancel(context.Background())
	return c
}

// Close ends the calls in progress. They fail with [fs.ErrClosed], as later ones do. The
// daemon of a home stays for as long as it would after a command.
func (c *Client) Close() error {
	c.end()
	if c.release == nil {
		return nil
	}
	return c.release()
}

// do runs a request, which ends with ctx or with c.
func (c *Client) do(ctx context.Context, request func(context.Context) error) error {
	if c.life.Err() != nil {
		return fs.ErrClosed
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(c.life, func() { cancel(fs.ErrClosed) })()
	return public(request(ctx))
}

// doAt is [Client.do] for a request about one name.
func (c *Client) doAt(ctx context.Context, op, name string, request func(context.Context, share.Path) error) error {
	p, err := pathOf(name)
	if err == nil {
		err = c.do(ctx, func(ctx context.Context) error { return request(ctx, p) })
	}
	return pathError(op, name, err)
}

func checkTimeout(timeout time.Duration) error {
	if timeout < 0 {
		return fault.Usage.Errorf("the timeout %v is negative", timeout)
	}
	return nil
}
