package cli

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/guest"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/server"
	"example.org/ivy/internal/units"
	"example.org/ivy/tree"
)

// app is one run of one command.
type app struct {
	call     *daemon.Call
	server   *server.Server // nil if no home can be found
	noHome   error          // says why
	out, err *term.Stream
	zone     *time.Location // nil until it is needed
	// isolation is the last warning that the home is out of touch, which is given once.
	isolation string

	warned *sync.Map
	// sourceViews has the view of each source of cp or mv: nil for that of the destination.
	sourceViews []*home.View

	// guest is set if the command goes through a link, and hangUp ends all its requests.
	guest  *guest.Tree
	hangUp func()
	// passOverEnv is set if IVY_VIEW holds a link, and the command is about the home.
	passOverEnv bool

	// Flags that many commands share.
	viewName   string
	at         whenFlag
	json, null bool
	staleOK    bool
	timeout    units.Duration
	writing    home.WriteOptions
}

func newApp(call *daemon.Call, s *server.Server) *app {
	return &app{
		call: call, server: s, warned: &sync.Map{},
		out: term.New(call.Stdout, call.Fd(1), call.Getenv),
		err: term.New(call.Stderr, call.Fd(2), call.Getenv),
	}
}

// home returns the open home, or [home.ErrEmpty].
func (a *app) home() (*home.Home, error) {
	p, err := a.server.Open()
	if err != nil {
		return nil, err
	}
	return p.Home, nil
}

// ensureHome is [app.home] for a command that [creates] the identity if need be.
func (a *app) ensureHome() (*home.Home, error) {
	p, created, err := a.server.Ensure()
	if err != nil {
		return nil, err
	}
	if created {
		a.notef("made a new identity in %s", a.server.Dir())
	}
	return p.Home, nil
}

func (a *app) whichView() string {
	if a.passOverEnv {
		return a.viewName
	}
	return cmp.Or(a.viewName, a.call.Getenv("IVY_VIEW"))
}

// view opens the view that the command is about.
func (a *app) view(ctx context.Context) (*home.View, error) {
	h, err := a.home()
	if err != nil {
		return nil, err
	}
	v, err := h.View(ctx, a.whichView())
	if err != nil || !a.at.given {
		return v, err
	}
	return v.AsOf(ctx, *a.moment(a.at))
}

// read is [app.view] and its state.
func (a *app) read(ctx context.Context) (*home.View, *tree.State, error) {
	v, err := a.view(ctx)
	if err != nil {
		return nil, nil, err
	}
	s, err := v.Read(ctx)
	if err != nil {
		return nil, nil, err
	}
	a.warnAll(v.ReadWarnings())
	for _, stall := range s.Stalls() {
		if stall.Err != nil {
			a.warnf("changes by %s do not show: %v", s.View().Member(stall.Tip.Log.Member).Name, stall.Err)
			a.hint(fault.HintOf(stall.Err))
		}
	}
	return v, s, nil
}

// ensureView is [app.view] for a command that [creates] the first view if need be.
func (a *app) ensureView(ctx context.Context) (*home.View, error) {
	if which := a.whichView(); which != "" && which != home.DefaultView {
		return a.view(ctx)
	}
	h, err := a.ensureHome()
	if err != nil {
		return nil, err
	}
	if made, err := h.EnsureView(); err != nil {
		return nil, err
	} else if made {
		a.notef("made the view %q; `ivy invite` shares it", home.DefaultView)
	}
	return a.view(ctx)
}

func isEmptyHome(err error) bool { return errors.Is(err, home.ErrEmpty) }
