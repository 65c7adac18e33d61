package cli

import (
	"cmp"
	"context"
	"errors"
	"time"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/server"
	"example.org/ivy/internal/units"
	"example.org/ivy/internal/view/record"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

// app is one run of one command.
type app struct {
	call     *daemon.Call
	server   *server.Server // nil if no home can be found
	noHome   error          // says why
	out, err *term.Stream
	atExit   []func()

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
		call: call, server: s,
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

func (a *app) whichView() string { return cmp.Or(a.viewName, a.call.Getenv("IVY_VIEW")) }

// view opens the view that the command is about.
func (a *app) view(ctx context.Context) (*home.View, error) {
	n, err := a.home()
	if err != nil {
		return nil, err
	}
	v, err := n.View(ctx, a.whichView())
	if err != nil || !a.at.given {
		return v, err
	}
	tips, err := a.tipsAt(ctx, v, a.at.text)
	if err != nil {
		return nil, err
	}
	return v.At(tips), nil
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
	n, err := a.ensureHome()
	if err != nil {
		return nil, err
	}
	if made, err := n.EnsureView(); err != nil {
		return nil, err
	} else if made {
		a.notef("made the view %q; `ivy invite` shares it", home.DefaultView)
	}
	return a.view(ctx)
}

// writable is [app.ensureView] for a command that changes files. Call it once the
// arguments are known to be good, so that a mistake starts no home.
func (a *app) writable(ctx context.Context) (*home.View, error) {
	if len(a.writing.Message) > record.MaxMessage {
		return nil, fault.Usage.Errorf("a message has at most %d bytes", record.MaxMessage)
	}
	v, err := a.ensureView(ctx)
	if err != nil {
		return nil, err
	}
	a.atExit = append(a.atExit, v.NewChange(a.writing).Close)
	return v, v.CheckWritable()
}

// writes gives c the flags that every write has.
func (a *app) writes(c *cobra.Command) *cobra.Command {
	a.labelled(c).Flags().Var(copiesFlag{&a.writing.Copies}, "copies", "return only once `N` machines, this one included, hold the change")
	return with(c, creates)
}

// write makes one atomic change with the flags of [app.writes]. Claims are the
// paths whose absence or version it depends on.
func (a *app) write(ctx context.Context, v *home.View, claims []tree.Path, change func(*tree.Txn) error) (refs.Tip, error) {
	opts := a.writing
	opts.Claims, opts.Timeout = claims, time.Duration(a.timeout)
	w, err := v.Write(ctx, opts, change)
	a.warnAll(w.Warnings)
	return w.Tip, err
}

// deliver waits until connected members have all changes so far.
func (a *app) deliver(ctx context.Context, v *home.View, opts home.WriteOptions) error {
	warnings, err := v.Deliver(ctx, opts)
	a.warnAll(warnings)
	return err
}

func (a *app) warnAll(warnings []string) {
	for _, warning := range warnings {
		a.warnf("%s", warning)
	}
}

// patience returns how long to wait for a silent peer.
func (a *app) patience(n *home.Home) time.Duration { return n.Timeout(time.Duration(a.timeout)) }

func isEmptyHome(err error) bool { return errors.Is(err, home.ErrEmpty) }
