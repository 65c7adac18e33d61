package cli

import (
	"example.org/ivy/internal/home"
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

// moment returns nil for a flag that was not given.
func (a *app) moment(flag whenFlag) *home.Moment {
	if !flag.given {
		return nil
	}
	return new(a.momentOf(flag.text))
}

func (a *app) momentOf(text string) home.Moment { return home.Moment{Text: text, Now: a.now()} }
