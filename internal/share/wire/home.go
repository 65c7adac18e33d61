package wire

import (
	"context"
	"io"

	"example.org/ivy/internal/codec"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/share"
)

// These requests are answered only by a [share.Home].
const (
	verbPin       verb = "pin"
	verbConflicts verb = "conflicts"
	verbResolve   verb = "resolve"
)

var _ share.Home = (*Client)(nil)

type pinned struct {
	View share.ViewKey `cbor:"1,keyasint"`
}

type conflictsArgs struct {
	Path share.Path `cbor:"1,keyasint"`
}

// Pin implements [share.Home].
func (c *Client) Pin(ctx context.Context) (share.ViewKey, error) {
	p, err := ask[pinned](ctx, c, verbPin, nothing{}, unexpected)
	return p.View, err
}

// Conflicts implements [share.Home].
func (c *Client) Conflicts(ctx context.Context, p share.Path, visit func(share.Conflict) error) error {
	_, err := ask[nothing](ctx, c, verbConflicts, conflictsArgs{p}, func(f frame) error {
		conflict, err := decode[share.Conflict](f, kindItem)
		if err != nil {
			return err
		}
		if !isClean(conflict.Path) {
			return malformed("a conflict at %q", cut(string(conflict.Path)))
		}
		return visit(conflict)
	})
	return err
}

// Resolve implements [share.Home]. It travels as a change with one step, which holds content.
func (c *Client) Resolve(ctx context.Context, r share.Resolution, content io.Reader) error {
	_, err := c.change(ctx, verbResolve, codec.Encode(r), share.Steps(share.Step{Op: share.Put, Path: r.Path, Data: content}))
	return err
}

func (r *request) home() (share.Home, error) {
	home, ok := r.files.(share.Home)
	if !ok {
		return nil, fault.Denied.Errorf("a link does not allow the request %q", r.verb)
	}
	return home, nil
}

func (r *request) pin(ctx context.Context, _ nothing) (pinned, error) {
	home, err := r.home()
	if err != nil {
		return pinned{}, err
	}
	key, err := home.Pin(ctx)
	return pinned{key}, err
}

func (r *request) conflicts(ctx context.Context, args conflictsArgs) (nothing, error) {
	home, err := r.home()
	if err != nil {
		return nothing{}, err
	}
	return nothing{}, home.Conflicts(ctx, args.Path, func(c share.Conflict) error {
		return r.send(kindItem, codec.Encode(c))
	})
}

func (r *request) resolve(ctx context.Context, how share.Resolution) (share.Applied, error) {
	home, err := r.home()
	if err != nil {
		return share.Applied{}, err
	}
	steps := &stepReader{request: r}
	step, err := steps.next()
	if err != nil && err != io.EOF { //nolint:errorlint // only the commit frame gives it
		return share.Applied{}, err
	}
	if step.Data == nil {
		return share.Applied{}, malformed("a resolution without its step")
	}
	if err := home.Resolve(ctx, how, io.MultiReader(step.Data, untilCommit{steps})); err != nil {
		return share.Applied{}, err
	}
	return r.report(share.Applied{Outcomes: []share.Outcome{{Action: share.Resolved}}}), nil
}

// untilCommit is an empty reader that ends well only at the commit frame.
type untilCommit struct{ steps *stepReader }

func (u untilCommit) Read([]byte) (int, error) {
	if _, err := u.steps.next(); err != nil {
		return 0, err
	}
	return 0, malformed("a resolution with a second step")
}
