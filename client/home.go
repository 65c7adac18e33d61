package client

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/daemon/link"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/share/token"
	"example.org/ivy/internal/share/wire"
)

// hookRunVariable is set for the programs that a hook runs.
const hookRunVariable = "IVY_HOOK_ID"

// HomeOptions configure [OpenHome]. The zero value opens the current view of the user's home.
type HomeOptions struct {
	// Dir is the home. If it is empty, it is found as by ivy, from IVY_HOME or the default.
	Dir string
	// View is the name or key of a view, or the key of a historic view. If it is empty, it is
	// the one that is current at the opening. IVY_VIEW is not read.
	View string
	// Program is the ivy that starts the daemon. If it is empty, it is looked for in PATH.
	Program string
	// Timeout bounds each wait for other members, and for a daemon that is silent. If it is
	// zero, these are the home's setting and 30 seconds.
	Timeout time.Duration
}

// OpenHome opens a view of a home of this user, which must exist. Whenever the client finds
// no daemon there, now or later, it starts one. ctx bounds only the opening.
func OpenHome(ctx context.Context, opts HomeOptions) (*Client, error) {
	v, err := openHome(ctx, opts)
	if err != nil {
		return nil, public(err)
	}
	c := newClient(v, opts.Timeout)
	c.home = v
	return c, nil
}

func openHome(ctx context.Context, opts HomeOptions) (*homeView, error) {
	if err := checkTimeout(opts.Timeout); err != nil {
		return nil, err
	}
	// An error about a home or a view that is not there would quote the link.
	if token.Looks(opts.View) || token.Redact(opts.Dir) != opts.Dir {
		return nil, fault.Usage.Errorf("a link is neither a home nor a view").WithHint("OpenLink opens it")
	}
	dir, err := homeDir(opts.Dir)
	if err != nil {
		return nil, err
	}
	d := &daemon{home: dir, program: cmp.Or(opts.Program, "ivy"), timeout: cmp.Or(opts.Timeout, defaultTimeout), starting: make(chan struct{}, 1)}
	return d.open(ctx, share.Selection{View: opts.View, TimeoutMillis: opts.Timeout.Milliseconds(), HookRun: os.Getenv(hookRunVariable)})
}

func homeDir(dir string) (string, error) {
	if dir == "" {
		return link.Home(os.Getenv)
	}
	return filepath.Abs(dir)
}

// homeView is a view in a daemon.
type homeView struct {
	*wire.Client
	daemon *daemon
	which  share.Selection
}

// open selects a view by its key from then on, since names, the current view and the meaning
// of "1h" all change.
func (d *daemon) open(ctx context.Context, which share.Selection) (*homeView, error) {
	if len(which.View)+len(which.At) > maxSelection {
		return nil, fault.Usage.Errorf("the name of a view and a moment may have at most %d bytes", maxSelection)
	}
	key, err := wire.NewClient(d.dial, codec.Encode(which), d.timeout).Pin(ctx)
	if err != nil {
		return nil, err
	}
	which.View, which.At, which.Zone, which.Now = string(key), "", "", false
	return &homeView{Client: wire.NewClient(d.dial, codec.Encode(which), d.timeout), daemon: d, which: which}, nil
}

// maxSelection keeps the first frame of a request within its limit.
const maxSelection = 2048

// at returns the historic view of a moment, or of the present.
func (v *homeView) at(ctx context.Context, moment Moment) (*homeView, error) {
	which := v.which
	which.At, which.Zone, which.Now = string(moment), os.Getenv("TZ"), moment == ""
	return v.daemon.open(ctx, which)
}
