package cli

import (
	"context"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
	"example.org/ivy/refs"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

// whenFlag tells an empty value, as from an unset shell variable, from none.
type whenFlag struct {
	text  string
	given bool
}

func (w *whenFlag) Set(s string) error {
	w.text, w.given = s, true
	return nil
}

func (w *whenFlag) String() string { return w.text }
func (*whenFlag) Type() string     { return "when" }

// reads gives c the flag --at, which [app.view] obeys.
func (a *app) reads(c *cobra.Command) *cobra.Command {
	c.Flags().Var(&a.at, "at", "read the view as it was at `WHEN`: a time, tag, record or view key")
	return c
}

// tipsAt returns the state of v that a user's word for a moment names.
func (a *app) tipsAt(ctx context.Context, v *home.View, when string) (refs.Vector, error) {
	v.Freshen(ctx)
	s, err := v.Tree.State(ctx)
	if err != nil {
		return nil, err
	}
	tips, err := v.History.When(ctx, s, when, a.now())
	if _, notKey := objects.ParseID(strings.TrimSpace(when)); notKey == nil && fault.KindOf(err) == fault.Missing {
		if past, viewErr := v.Home.View(ctx, when); viewErr == nil && past.Historic() { // which has stored it
			return v.History.When(ctx, s, when, a.now())
		}
	}
	return tips, err
}

// stateAt is [app.tipsAt] and the files at that moment.
func (a *app) stateAt(ctx context.Context, v *home.View, when string) (*tree.State, error) {
	tips, err := a.tipsAt(ctx, v, when)
	if err != nil {
		return nil, err
	}
	return v.Tree.At(ctx, tips)
}

// since returns the state that a --since flag names, which is empty if none was given.
func (a *app) since(ctx context.Context, v *home.View, flag whenFlag) (refs.Vector, error) {
	if !flag.given {
		return nil, nil
	}
	s, err := a.stateAt(ctx, v, flag.text)
	if err != nil {
		return nil, err
	}
	return s.Tips(), nil
}
