package cli

import (
	"cmp"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/batch"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type putJSON struct {
	pathJSON
	Record  objects.ID `json:"record,omitzero"`
	Added   int        `json:"added"`
	Changed int        `json:"changed"`
	Removed int        `json:"removed"`
}

func putEditor(a *app) editor {
	var opts batch.PutOptions
	var offset units.Size
	c := &cobra.Command{
		Use: "put SRC... [DEST]", Short: "Store local files or trees", Args: cobra.MinimumNArgs(1),
		Long: `Store local files or trees, with their modes, times and links. The source - is stdin.

DEST starts with / and names the result, so the same command again updates it. The
sources go inside DEST if there are several, if it ends in /, or if a file is put
onto a directory. What a file named .ivyignore lists is left out.

With --tar, the source is a tar, plain or in gzip or zstd, and its entries go in DEST.
One that is cut off, or has a name or link that leaves DEST, changes nothing.`,
		Example: `  ivy put ./notes /notes
  ivy put --delete --exclude '*.o' . /src
  ivy put a.txt b.txt /inbox/
  ivy put --tar site.tar.gz /site
  date | ivy put --append - /log`,
	}
	f := c.Flags()
	f.BoolVar(&opts.Delete, "delete", false, "remove from DEST what the source lacks")
	takesMaxDelete(f, &opts.MaxDelete)
	takesExclude(f, &opts.Exclude)
	f.BoolVarP(&opts.OneDisk, "one-file-system", "x", false, "enter no directory of another file system")
	f.BoolVar(&opts.Tar, "tar", false, "store the entries of the tar SRC in DEST")
	dryRun := f.BoolP("dry-run", "n", false, "list the changes, and make none")
	f.BoolVarP(&opts.List, "verbose", "v", false, "list the changes")
	f.BoolVar(&opts.How.Exclusive, "excl", false, "exit 4 if the result exists")
	version := f.String("if-version", "", "exit 4 unless the file has this `VERSION`, as stat shows it")
	f.BoolVar(&opts.How.Append, "append", false, "add to the end of the file")
	f.Var(&offset, "offset", "overwrite from byte `N` on, and keep the rest")
	accept(c, "recursive", "r")
	var put *batch.Put
	plan := func(args []string) (_ batch.Step, err error) {
		opts.Sources = args
		if last := len(args) - 1; last > 0 {
			opts.Sources, opts.Dest = args[:last], &args[last]
			if !strings.HasPrefix(args[last], "/") {
				return nil, fault.Usage.Errorf("the destination %q does not start with /", args[last]).
					WithHint("end the command with a path in the view, such as / for its root")
			}
		}
		if f.Changed("if-version") {
			opts.IfVersion = version
		}
		opts.How.Patch, opts.How.Offset = f.Changed("offset"), int64(offset)
		opts.List = opts.List || *dryRun
		put, err = batch.NewPut(a.local(), opts)
		return put, err
	}
	show := func(r batch.Result) error { return a.showStored(put.Stored(), r.Tip.Record, opts.List) }
	return editor{Command: c, plan: plan, show: show}
}

// showStored prints either each change, or a summary for each source.
func (a *app) showStored(sources []batch.Stored, record objects.ID, listed bool) (err error) {
	if len(sources) == 0 {
		a.warnf("nothing was stored: --exclude leaves out every source")
	}
	table := a.out.Table()
	for _, src := range sources {
		for _, c := range src.Changes {
			err = cmp.Or(err, a.listChange(table, c.Action, string(c.Path), c.Type))
		}
		switch {
		case listed:
		case a.json:
			err = cmp.Or(err, emit(a, putJSON{pathOf(src.Path), record, src.Added, src.Changed, src.Removed}))
		case src.Type == tree.Dir && a.err.IsTerminal():
			a.notef("%s: %d added, %d changed, %d removed", src.Path, src.Added, src.Changed, src.Removed)
		}
	}
	return cmp.Or(err, table.Close())
}
