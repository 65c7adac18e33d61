package cli

import (
	"context"
	"errors"
	"fmt"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/objects"
	"github.com/spf13/cobra"
)

// inViewJSON is embedded in the JSON objects to which --all-views adds their view.
type inViewJSON struct {
	View     objects.ID `json:"view,omitzero"`
	ViewName string     `json:"view_name,omitempty"`
}

func allViewsFlag(c *cobra.Command, all *bool) {
	c.Flags().BoolVar(all, "all-views", false, "go through every view that this home has adopted")
}

// eachView calls f with each adopted view as the one that the command is about. A view
// that fails does not stop the others, and the highest exit code counts. A home with no
// view gets one call, as without the flag.
func (a *app) eachView(ctx context.Context, f func(inViewJSON) error) error {
	if a.viewName != "" || a.at.given {
		return fault.Usage.Errorf("--all-views cannot go with --view or --at")
	}
	h, err := a.home()
	if isEmptyHome(err) || err == nil && len(h.AdoptedViews()) == 0 {
		return f(inViewJSON{})
	}
	if err != nil {
		return err
	}
	var worst exitCode
	for _, view := range h.AdoptedViews() {
		a.viewName = view.ID().String()
		err := f(inViewJSON{view.ID(), view.Name})
		code, said := errors.AsType[exitCode](err)
		if ctx.Err() != nil || said && code == exitCode(daemon.RunHere) {
			return errors.Join(err, ctx.Err())
		}
		if a.out.Flush() != nil { // the end of the command reports that
			return err
		}
		if err != nil && !said {
			a.report(fmt.Errorf("the view %q: %w", view.Name, err))
			code = exitCode(fault.KindOf(err))
		}
		worst = max(worst, code)
	}
	if worst != 0 {
		return worst
	}
	return nil
}

// warnOfUnseen says what a look at v cannot have found. With --all-views, in is set.
func (a *app) warnOfUnseen(ctx context.Context, v *home.View, in inViewJSON) {
	if v == nil || v.Historic() {
		return
	}
	if in.View.IsZero() {
		a.warnAll(v.ConflictsElsewhere(ctx))
	}
	if text := v.Isolation(); text != "" && text != a.isolation {
		a.isolation = text
		a.warnf("%s", text)
	}
}
