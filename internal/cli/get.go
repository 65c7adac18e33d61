package cli

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/localfs/transfer"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type getter struct {
	*app
	request      home.GetRequest
	tar, verbose bool
}

func getCommand(a *app) *cobra.Command {
	g := &getter{app: a}
	c := &cobra.Command{
		Use: "get SRC... [LOCAL]", Short: "Copy files or trees to the local disk", Args: cobra.MinimumNArgs(1),
		Long: `Copy files or trees to the local disk. Each file appears whole or not at all.

LOCAL names the result, so the same command again updates it. The sources go inside
LOCAL if there are several, if it ends in /, or if a file is copied onto a directory.
With no LOCAL, the source goes in the current directory.

--delete makes the result a mirror. It spares what --exclude or a .ivyignore lists,
and removes nothing unless all else succeeded.

With --tar, LOCAL is a tar of one source, with names relative to that; - is stdout.`,
		Example: `  ivy get /notes ./notes
  ivy get /notes/plan.md
  ivy get /a.txt /b.txt inbox/
  ivy get --delete --max-delete 100 /site ./www
  ivy get --tar /notes - | gzip >notes.tar.gz`,
		RunE: func(c *cobra.Command, args []string) error {
			// Sources in several views come in a run for each, and no run knows of the others.
			if len(args) < c.Flags().NArg() && (g.tar || g.request.Delete) {
				return fault.Usage.Errorf("--delete and --tar take sources of one view")
			}
			return g.run(c.Context(), args)
		},
	}
	f := c.Flags()
	f.BoolVar(&g.request.Delete, "delete", false, "remove from LOCAL what the source lacks")
	takesMaxDelete(f, &g.request.MaxDelete)
	takesExclude(f, &g.request.Exclude)
	f.BoolVarP(&g.request.DryRun, "dry-run", "n", false, "list the changes, and make none")
	f.BoolVarP(&g.verbose, "verbose", "v", false, "list the changes")
	f.BoolVar(&g.tar, "tar", false, "write a tar of SRC to the file LOCAL")
	accept(c, "recursive", "r")
	return a.takesStale(c)
}

func (g *getter) run(ctx context.Context, args []string) (err error) {
	r := &g.request
	words := args
	r.Dest = "./"
	if last := len(args) - 1; last > 0 {
		words, r.Dest = args[:last], args[last]
	}
	r.Sources, err = edit.Parse(words...)
	switch {
	case err != nil:
		return err
	case r.Dest == "":
		return fault.Usage.Errorf("a path is empty")
	case g.tar && len(args) != 2:
		return fault.Usage.Errorf("get --tar takes one path and one file").WithHint("as in `ivy get --tar /notes notes.tar`; - is stdout")
	case g.tar && strings.HasSuffix(r.Dest, "/"):
		return fault.Usage.Errorf("%s can only be a directory", r.Dest).WithHint("name the file to write")
	case r.Delete && len(args) == 1 && r.Sources[0].Dot:
		return fault.Usage.Errorf("--delete would make the current directory itself a mirror").WithHint("if that is meant, name it: end the command with .")
	case g.verbose && g.toStdout() && !r.DryRun:
		return fault.Usage.Errorf("-v cannot list changes where the data goes")
	case g.tar && r.Dest == "-" && g.out.IsTerminal() && !r.DryRun:
		return fault.Usage.Errorf("a tar is not written to a terminal").WithHint("name a file, or use a pipe")
	}
	src, err := g.source(ctx, r.Sources...)
	if err != nil {
		return err
	}
	g.verbose = g.verbose || r.DryRun
	r.ReadOptions = g.readOptions()
	r.Local = g.local()
	r.Stdout = g.out
	if g.guest != nil && !g.toStdout() {
		var done func()
		ctx, done = g.catchSignals(ctx)
		defer done()
	}
	if g.tar {
		return g.getTar(ctx, src)
	}
	return g.getFiles(ctx, src)
}

func (g *getter) toStdout() bool {
	return slices.Contains([]string{"-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"}, g.request.Dest)
}

func (g *getter) getFiles(ctx context.Context, from source) error {
	var bar *term.Progress
	g.request.List = g.verbose || g.json
	g.request.Progress = func() transfer.Progress {
		bar = g.err.Progress("extracting")
		return bar
	}
	got, err := from.Get(ctx, g.request)
	bar.Done()
	if err == nil {
		err = g.show(got.Sources)
	}
	if err != nil {
		return err
	}
	return cmp.Or(got.Lost, g.reportSkips(got.Skips, "written"))
}

// show prints either each change or, as JSON, a summary for each source.
func (g *getter) show(sources []home.Extracted) (err error) {
	table := g.out.Table()
	for _, src := range sources {
		count := map[transfer.Action]int{}
		for _, c := range src.Changes {
			count[c.Action]++
			if g.verbose {
				err = cmp.Or(err, g.listChange(table, c.Action, c.Path, cmp.Or(c.View.Type, c.Local.Type)))
			}
		}
		if g.json && !g.verbose {
			err = cmp.Or(err, emit(g.app, putJSON{
				pathJSON: pathOf(tree.Path(src.Path)),
				Added:    count[transfer.Added],
				Changed:  count[transfer.Changed] + count[transfer.Retouched],
				Removed:  count[transfer.Removed],
			}))
		}
	}
	return cmp.Or(err, table.Close())
}

func (g *getter) getTar(ctx context.Context, from source) error {
	table, entries := g.out.Table(), 0
	err := from.GetTar(ctx, g.request, func(e tree.Entry) error {
		entries++
		if !g.verbose {
			return nil
		}
		return g.listChange(table, transfer.Added, string(e.Path), e.Type)
	})
	if err == nil && g.json && !g.verbose && !g.toStdout() {
		err = emit(g.app, putJSON{pathJSON: pathOf(tree.Path(g.call.Abs(g.request.Dest))), Added: entries})
	}
	return cmp.Or(err, table.Close())
}
