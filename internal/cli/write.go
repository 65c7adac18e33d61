package cli

import (
	"cmp"
	"context"
	"strconv"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

// writes gives c the flags that every write has.
func (a *app) writes(c *cobra.Command) *cobra.Command {
	a.labelled(c).Flags().Var(copiesFlag{&a.writing.Copies}, "copies", "return only once `N` machines, this one included, hold the change")
	return with(c, creates)
}

// rewrites is [app.writes] for a command that needs a past, and so starts no home.
func (a *app) rewrites(c *cobra.Command) *cobra.Command {
	delete(a.writes(c).Annotations, string(creates))
	return c
}

// labelled gives c the flags of a write, except --copies.
func (a *app) labelled(c *cobra.Command) *cobra.Command {
	c.Flags().StringVarP(&a.writing.Message, "message", "m", "", "label the change in the log with this `MESSAGE`")
	c.Flags().BoolVar(&a.writing.Async, "async", false, "do not wait for other members")
	return c
}

// copiesFlag is the --copies of a write.
type copiesFlag struct{ n *int }

func (f copiesFlag) Type() string { return "N" }

func (f copiesFlag) String() string { return strconv.Itoa(*f.n) }

func (f copiesFlag) Set(s string) (err error) {
	*f.n, err = strconv.Atoi(strings.TrimSpace(s))
	if err != nil || *f.n < 1 {
		return fault.Usage.Errorf("it takes a number of machines, from 1")
	}
	return nil
}

// writeOptions returns what the flags of [app.writes] ask for.
func (a *app) writeOptions() home.WriteOptions {
	opts := a.writing
	opts.Timeout = a.wait()
	return opts
}

// writable is [app.ensureView] for a command that changes files. Call it once the
// arguments are known to be good, so that a mistake starts no home.
func (a *app) writable(ctx context.Context) (*home.View, error) {
	if err := a.writing.Check(); err != nil {
		return nil, err
	}
	v, err := a.ensureView(ctx)
	if err != nil {
		return nil, err
	}
	return v, v.CheckWritable()
}

// readToWrite is [app.read] for a command that [app.rewrites].
func (a *app) readToWrite(ctx context.Context) (*home.View, *tree.State, error) {
	v, s, err := a.read(ctx)
	if err != nil {
		return nil, nil, err
	}
	return v, s, cmp.Or(a.writing.Check(), v.CheckWritable())
}

// wrote prints the warnings of a write, and passes its error on.
func (a *app) wrote(w home.Written, err error) error { return a.warnOf(w.Warnings, err) }

// warnOf prints warnings, and passes err on.
func (a *app) warnOf(warnings []string, err error) error {
	a.warnAll(warnings)
	return err
}

func (a *app) warnAll(warnings []string) {
	for _, warning := range warnings {
		a.warnf("%s", warning)
	}
}
