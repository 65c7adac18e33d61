package server

import (
	"context"
	"io"
	"net"
	"os"
	"time"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/share"
	"example.org/ivy/internal/share/wire"
	"example.org/ivy/internal/units"
)

// clientIdle is long, since a silent client may sit in a debugger, and the kernel tells of
// one that has died.
const clientIdle = 24 * time.Hour

// ServeFiles implements [daemon.FileService]. The daemon has made sure that the client is
// this user's.
func (s *Server) ServeFiles(ctx context.Context, call *daemon.Call, conn net.Conn) {
	wire.Serve(ctx, conn, func(ctx context.Context, credential []byte) (share.Files, error) {
		which, err := codec.DecodeMessage[share.Selection](credential)
		if err != nil {
			return nil, fault.Usage.Errorf("cannot read which view is meant: %w", err)
		}
		p, err := s.Open()
		if err != nil {
			return nil, err
		}
		p.Mounts.Announce(ctx)
		v, err := selectView(ctx, p.Home, which)
		if err != nil {
			return nil, err
		}
		timeout := time.Duration(which.TimeoutMillis) * time.Millisecond
		return ownView{Files: p.Scopes.Whole(v, timeout), parts: p, view: v, call: call, timeout: timeout, hookRun: which.HookRun}, nil
	}, clientIdle)
}

func selectView(ctx context.Context, h *home.Home, which share.Selection) (*home.View, error) {
	v, err := h.View(ctx, which.View)
	if err != nil || which.At == "" && !which.Now {
		return v, err
	}
	if which.At == "" {
		s, err := v.Read(ctx)
		if err != nil {
			return nil, err
		}
		return v.At(s.Tips()), nil
	}
	zone := units.Zone(func(name string) (string, bool) {
		if name == "TZ" && which.Zone != "" {
			return which.Zone, true
		}
		return "", false
	}, os.Open)
	return v.AsOf(ctx, home.Moment{Text: which.At, Now: time.Now().In(zone)})
}

// ownView is the [share.Home] of one request. As with a command, mounts show what it has
// changed before it returns, and a hook is not run again for its own changes.
type ownView struct {
	share.Files
	parts   *Parts
	view    *home.View
	call    *daemon.Call
	timeout time.Duration
	hookRun string
}

var _ share.Home = ownView{}

// Read does not hold up an upgrade, since the client resumes it.
func (o ownView) Read(ctx context.Context, at share.Moment, parts []share.Part, to share.Sink) error {
	o.call.Endless()
	return o.Files.Read(ctx, at, parts, to)
}

func (o ownView) Watch(ctx context.Context, q share.WatchQuery, visit func(share.Event) error) error {
	o.call.Endless()
	return o.Files.Watch(ctx, q, visit)
}

func (o ownView) Apply(ctx context.Context, c share.Change, next func() (share.Step, error)) (share.Applied, error) {
	return o.Files.Apply(o.parts.Hooks.Attribute(ctx, o.hookRun), c, next)
}

func (o ownView) Pin(ctx context.Context) (share.ViewKey, error) { return o.view.LastingKey(ctx) }

func (o ownView) Conflicts(ctx context.Context, p share.Path, visit func(share.Conflict) error) error {
	return o.view.VisitConflicts(ctx, p, visit)
}

func (o ownView) Resolve(ctx context.Context, r share.Resolution, content io.Reader) error {
	defer o.parts.Mounts.Show()
	return o.view.ResolveSeen(o.parts.Hooks.Attribute(ctx, o.hookRun), r, content, o.timeout)
}
