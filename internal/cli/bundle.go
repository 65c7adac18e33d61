package cli

import (
	"bufio"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"os"
	"path/filepath"

	"example.org/ivy/internal/daemon"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/units"
	"example.org/ivy/refs"
	"github.com/spf13/cobra"
)

func bundleCommand(a *app) *cobra.Command {
	var since string
	create := &cobra.Command{
		Use: "create FILE", Short: "Write the view's records and data to a file", Args: cobra.ExactArgs(1),
		Long:    "Write the view's records and data to FILE, or to stdout for -. Only members can read it.",
		Example: "  ivy bundle create /media/stick/work.ivy\n  ivy bundle create --since last-trip /media/stick/work.ivy",
		RunE:    func(c *cobra.Command, args []string) error { return a.createBundle(c.Context(), args[0], since) },
	}
	create.Flags().StringVar(&since, "since", "", "leave out what the view held at `WHEN`, which the other side must have")
	return parent(&cobra.Command{
		Use: "bundle", Short: "Exchange changes through a file, with no network",
		Example: "  ivy bundle create work.ivy    # here\n  ivy bundle apply work.ivy     # there",
	}, create, &cobra.Command{
		Use: "apply FILE", Short: "Take in a bundle that another member made", Args: cobra.ExactArgs(1),
		Long: `Take in a bundle from FILE, or from stdin for -. For a first one, the owner adds
this home's key with ` + "`ivy view add`" + ` before making it.`,
		Example: "  ivy bundle apply /media/stick/work.ivy",
		RunE:    func(c *cobra.Command, args []string) error { return a.applyBundle(c.Context(), args[0]) },
	}, &cobra.Command{
		Use: "verify FILE", Short: "Prove that a bundle and this home's key would restore the view", Args: cobra.ExactArgs(1),
		Long: `Prove that FILE, or stdin for -, and this home's key alone would restore the view,
with its history, conflicts and tags. Faults are listed as by ` + "`ivy check`" + `, and the
exit code is 1 if there is any. The home stays as it is, but needs room for a copy
of the bundle meanwhile.`,
		Example: "  ivy bundle verify /media/stick/work.ivy",
		RunE:    func(c *cobra.Command, args []string) error { return a.verifyBundle(c.Context(), args[0]) },
	})
}

func (a *app) createBundle(ctx context.Context, name, since string) error {
	v, _, err := a.read(ctx)
	if err != nil {
		return err
	}
	var has refs.Vector
	if since != "" {
		has, err = v.TipsAt(ctx, a.momentOf(since))
		if err != nil {
			return err
		}
	}
	if name == "-" && a.out.IsTerminal() {
		return fault.Usage.Errorf("a bundle is not for a terminal").WithHint("name a file, or pipe it")
	}
	return a.replaceFile(name, func(w io.Writer) error { return v.WriteBundle(ctx, w, has, a.wait()) })
}

// replaceFile writes a file whole or not at all, and a stream as it comes.
func (a *app) replaceFile(name string, write func(io.Writer) error) error {
	if name == "-" {
		return write(a.out)
	}
	if err := a.call.CheckWrite(name); err != nil {
		return err
	}
	path := a.call.Abs(name)
	if info, err := os.Stat(path); daemon.IsClientPath(path) || err == nil && !info.Mode().IsRegular() {
		f, err := a.call.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(f), f.Close())
	}
	temp := filepath.Join(filepath.Dir(path), ".ivy-"+rand.Text())
	f, err := a.call.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return fault.Failure.Errorf("cannot write %s: %w", name, errors.Unwrap(err))
	}
	defer os.Remove(temp)
	w := bufio.NewWriterSize(f, 256<<10)
	if err := errors.Join(write(w), w.Flush(), f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(temp, path)
}

func (a *app) applyBundle(ctx context.Context, name string) error {
	h, err := a.home()
	if err != nil {
		return err
	}
	r, err := a.openInput(name)
	if err != nil {
		return err
	}
	defer r.Close()
	conflicts, err := h.ApplyBundle(ctx, r, a.reporter())
	if conflicts > 0 {
		a.warnf("%s open; `ivy lc` shows more", units.Count(conflicts, "conflict"))
	}
	return err
}

func (a *app) verifyBundle(ctx context.Context, name string) error {
	h, err := a.home()
	if err != nil {
		return err
	}
	r, err := a.openInput(name)
	if err != nil {
		return err
	}
	defer r.Close()
	result, err := h.VerifyBundle(ctx, r, a.reporter())
	if err != nil {
		return err
	}
	if result.OfView > 0 {
		a.warnf("the view itself has %s, which a restore would bring back; `ivy check` shows more", units.Count(result.OfView, "fault"))
	}
	switch {
	case len(result.Findings) > 0:
		return a.showFindings(result.Findings, checkFlags{})
	case a.json:
	case result.Pruned > 0:
		a.notef("the bundle restores the view %q and its history, less %s", result.View, units.Count(result.Pruned, "pruned version"))
	default:
		a.notef("the bundle restores the view %q and all its history", result.View)
	}
	return nil
}
