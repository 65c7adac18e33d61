package client

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share/wire"
)

const (
	// maxStarts allows for a daemon that is on its way out when the first start finds it.
	maxStarts = 3
	busyPause = 5 * time.Millisecond
	// identityFile is in every home.
	identityFile = "identity"
)

var (
	errNoDaemon = errors.New("no daemon answers")
	errTooOld   = errors.New("the daemon hangs up, as one does that is older than this package")
)

// daemon is the way to the daemon of a home, whatever its build.
type daemon struct {
	home    string
	program string
	timeout time.Duration
	// starting is a lock, so that many goroutines run one program.
	starting chan struct{}
}

func (d *daemon) dial(ctx context.Context) (wire.Stream, error) {
	stream, err := d.connect(ctx)
	if !needsStart(err) {
		return stream, err
	}
	select {
	case d.starting <- struct{}{}:
		defer func() { <-d.starting }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	for starts := 0; ; starts++ {
		stream, err = d.connect(ctx)
		if !needsStart(err) {
			return stream, err
		}
		if starts == maxStarts {
			return nil, fault.Unreachable.Errorf("cannot use the home %s: %w", d.home, err).
				WithHint("upgrade ivy if it is old, and see `ivy daemon status`")
		}
		if err := d.start(ctx); err != nil {
			return nil, err
		}
	}
}

// needsStart holds for an old daemon too, since a newer ivy replaces it.
func needsStart(err error) bool { return errors.Is(err, errNoDaemon) || errors.Is(err, errTooOld) }

func (d *daemon) connect(ctx context.Context) (wire.Stream, error) {
	deadline := time.Now().Add(d.timeout)
	conn, err := link.Dial(d.home, false)
	for errors.Is(err, syscall.EAGAIN) && ctx.Err() == nil && time.Now().Before(deadline) {
		time.Sleep(busyPause) // its queue is full
		conn, err = link.Dial(d.home, false)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return nil, errNoDaemon
	case errors.Is(err, fs.ErrPermission):
		return nil, fault.Denied.Errorf("the home %s is another user's: %w", d.home, err)
	case err != nil:
		return nil, fault.Unreachable.Errorf("cannot reach the daemon: %w", err)
	}
	if err := d.greet(ctx, conn, deadline); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn.Socket.(wire.Stream), nil
}

func (d *daemon) greet(ctx context.Context, conn *link.Conn, deadline time.Time) error {
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := conn.SetDeadline(deadline); err != nil && ctx.Err() == nil {
		return err
	}
	_ = conn.Send(link.Message{Kind: link.Files}) // a refusal may be there to read
	m, err := conn.Receive()
	m.CloseFiles()
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case errors.Is(err, io.EOF):
		return errTooOld
	case err != nil && !time.Now().Before(deadline):
		return fault.Unreachable.Errorf("the daemon in %s has not answered for %v", d.home, d.timeout)
	case err != nil, m.Kind == link.Refused:
		return errNoDaemon
	case m.Kind != link.Reply:
		return fault.Denied.Errorf("the daemon refused: %s", m.Field(1))
	}
	return conn.SetDeadline(time.Time{})
}

func (d *daemon) start(ctx context.Context) error {
	// A mistyped name must not put a daemon in some other directory, nor may a client
	// bring back a home that was deleted.
	if _, err := os.Lstat(filepath.Join(d.home, identityFile)); err != nil {
		return fault.Missing.Errorf("there is no home in %s: %s", d.home, errors.Unwrap(err).Error()).
			WithHint("`ivy init` or `ivy join` makes one")
	}
	cmd := exec.CommandContext(ctx, d.program, "daemon", "start")
	cmd.Env = append(os.Environ(), "IVY_HOME="+d.home, "IVY_VIEW=")
	cmd.WaitDelay = time.Second
	output, err := cmd.CombinedOutput()
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case len(output) > 0:
		return fault.Unreachable.Errorf("cannot start the daemon in %s: %s", d.home, strings.TrimSpace(string(output)))
	}
	// The cause is not wrapped, or a missing program would pass for a missing file.
	return fault.Unreachable.Errorf("cannot start the daemon in %s: %s", d.home, err.Error()).
		WithHint("put ivy in PATH, or set HomeOptions.Program")
}
