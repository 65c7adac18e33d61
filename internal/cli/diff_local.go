package cli

import (
	"cmp"
	"context"
	"io"
	"path/filepath"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/internal/view/resolver"
	"example.org/ivy/tree"
)

// runLocal shows what would make the local path equal to that in the view.
func (d *comparison) runLocal(ctx context.Context, args []string) error {
	if len(args) != 2 {
		return fault.Usage.Errorf("diff --local takes a local path and a path in the view").WithHint("as in `ivy diff --local ./notes /notes`")
	}
	paths, err := edit.Parse(args[1])
	if err != nil {
		return err
	}
	v, s, err := d.readGuarded(ctx, paths)
	if err != nil {
		return err
	}
	d.contents = v.Reader(ctx, d.wait())
	defer d.contents.Close()
	var outcome error
	bar := d.err.Progress("comparing")
	skips, err := v.CompareLocal(ctx, s, home.CompareRequest{
		ReadOptions: d.readOptions(), Local: d.local(), LocalPath: args[0], Path: paths[0], Exclude: d.exclude, Progress: bar,
		Visit: func(p tree.Path, diff transfer.Difference) error {
			outcome = errFound
			if d.quiet {
				return outcome
			}
			return d.showLocal(ctx, p, diff)
		},
	})
	bar.Done()
	if err != nil {
		return err
	}
	return cmp.Or(d.reportSkips(skips, "compared"), outcome)
}

func (d *comparison) showLocal(ctx context.Context, p tree.Path, diff transfer.Difference) error {
	change := history.Change{Action: history.Modify, Path: p, Type: cmp.Or(diff.View.Type, diff.Local.Type)}
	switch {
	case diff.Local.Type == 0:
		change.Action = history.Add
	case diff.View.Type == 0:
		change.Action = history.Delete
	case diff.Local.Type != diff.View.Type:
		gone, come := diff, diff
		gone.View = transfer.Side{}
		come.Local = transfer.Side{}
		if err := d.showLocal(ctx, p, gone); err != nil {
			return err
		}
		return d.showLocal(ctx, p, come)
	}
	switch {
	case d.json || d.names:
		return d.showChange(change)
	case d.pathsOnly:
		d.line(string(p))
		return nil
	}
	name := tree.Path("/" + cmp.Or(diff.Rel, filepath.Base(diff.Path))) // so that the patch applies in LOCAL
	change.Path = name
	if change.Action == history.Modify { // modes are not compared
		diff.View.Mode = diff.Local.Mode
	}
	old := versionOf(name, diff.Local, func() ([]byte, error) { return d.localText(diff) })
	now := versionOf(name, diff.View, func() ([]byte, error) { return d.viewText(ctx, diff.View.Content) })
	return d.printPatch(change, old, now, false)
}

func versionOf(p tree.Path, side transfer.Side, read func() ([]byte, error)) patchSide {
	if side.Type == 0 {
		p = ""
	}
	return patchSide{path: p, typ: side.Type, mode: side.Mode, target: side.Target, read: read}
}

func (d *comparison) localText(diff transfer.Difference) ([]byte, error) {
	f, err := home.OpenCompared(d.local(), diff)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	return resolver.ReadText(io.LimitReader(f, info.Size()), info.Size())
}
