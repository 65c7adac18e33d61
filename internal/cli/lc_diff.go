package cli

import (
	"context"
	"encoding/base64"
	"fmt"
	"strings"
	"unicode/utf8"

	"example.org/ivy/conflict"
	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/home"
	"example.org/ivy/refs"
)

// sideChangeJSON is what --diff adds to a side.
type sideChangeJSON struct {
	Diff       string `json:"diff,omitempty"`
	DiffBase64 string `json:"diff_base64,omitempty"`
	Unshown    string `json:"unshown,omitempty"`
	Target     string `json:"target,omitempty"`
}

func sideChangeOf(change home.SideChange) sideChangeJSON {
	j := sideChangeJSON{Diff: change.Diff, Unshown: change.Unshown, Target: change.Target}
	if !utf8.ValidString(j.Diff) {
		j.DiffBase64 = base64.StdEncoding.EncodeToString([]byte(j.Diff))
	}
	return j
}

// changeOf names the authors after the tab of the header, where diff has the time, so
// that patch still finds the file.
func (a *app) changeOf(ctx context.Context, v *home.View, view *refs.View, c conflict.Conflict, side int) (home.SideChange, error) {
	authors := term.Escape(strings.Join(namesIn(view, c.Sides[side].Authors), ", "))
	change, err := v.ChangeOf(ctx, c, side, patchName("a/", c.Path)+"\tbase", patchName("b/", c.Path)+"\t"+authors, a.wait())
	if err != nil {
		return change, fmt.Errorf("cannot compare the sides of %s: %w", c.Path, err)
	}
	return change, nil
}

// showSides prints what each side did, and its changes to the base.
func (a *app) showSides(ctx context.Context, v *home.View, view *refs.View, c conflict.Conflict) error {
	for i, side := range c.Sides {
		change, err := a.changeOf(ctx, v, view, c, i)
		if err != nil {
			return err
		}
		if a.out.IsTerminal() {
			a.explainSide(view, c, i)
		} else {
			a.out.Printf("%d. %s\n", i+1, term.Escape(listed(namesIn(view, side.Authors))+" "+strings.Join(deed(c, side), " ")))
		}
		switch {
		case change.Unshown != "":
			a.out.Printf("no diff: %s\n", change.Unshown)
		case change.Target != "":
			a.out.Printf("symlink to %s\n", term.Escape(change.Target))
		}
		if err := (&comparison{app: a}).hunks(change.Diff); err != nil {
			return err
		}
	}
	return nil
}
