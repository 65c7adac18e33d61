package cli

import (
	"cmp"
	"math"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type duJSON struct {
	pathJSON
	Size  int64 `json:"size"`
	Files int   `json:"files"`
}

type sizer struct {
	*app
	summary, all, human, history bool
	maxDepth                     int

	table   *term.Table
	counted map[tree.Ino]bool // files with several names
}

func duCommand(a *app) *cobra.Command {
	d := &sizer{app: a, counted: map[tree.Ino]bool{}}
	c := &cobra.Command{
		Use: "du [PATH...]", Short: "Add up the sizes of files",
		Long: `Add up the lengths of the files in each directory. Hard links count once. For the
space that the store takes on disk, see ` + "`ivy status`." + `

With --history, add up instead what old and deleted versions take on this disk, for
each path that has any. Bytes that a present file shares do not count.`,
		Example: "  ivy du -s /photos\n  ivy du -d 1\n  ivy du --history /builds",
		RunE: func(c *cobra.Command, args []string) error {
			switch {
			case d.maxDepth < 0:
				return fault.Usage.Errorf("--max-depth is negative")
			case d.summary:
				d.maxDepth = 0
			case !c.Flags().Changed("max-depth"):
				d.maxDepth = math.MaxInt
			}
			return a.eachEntry(c.Context(), args, func(src source, arg edit.Arg) error {
				if d.history {
					return d.measureHistory(c.Context(), src.view, src.state, arg)
				}
				e, err := arg.Find(src.entries, false)
				if err != nil {
					return err
				}
				d.table = a.out.Table()
				return cmp.Or(d.measure(src.entries, e), d.table.Close())
			})
		},
	}
	freeShortHelp(c)
	c.Flags().BoolVarP(&d.summary, "summarize", "s", false, "print only the total of each PATH")
	c.Flags().BoolVarP(&d.all, "all", "a", false, "print files too")
	c.Flags().IntVarP(&d.maxDepth, "max-depth", "d", 0, "print only down to `N` levels below PATH")
	c.Flags().BoolVarP(&d.human, "human-readable", "h", false, "round sizes, in a pipe too")
	c.Flags().BoolVar(&d.history, "history", false, "measure old and deleted versions")
	accept(c, "bytes", "b")
	return c
}

func (d *sizer) measure(s listing, top tree.Entry) error {
	var open []duJSON // the way from top to the present entry
	leave := func(show bool) error {
		last := open[len(open)-1]
		open = open[:len(open)-1]
		if len(open) > 0 {
			parent := &open[len(open)-1]
			parent.Size += min(last.Size, math.MaxInt64-parent.Size)
			parent.Files += last.Files
		}
		if !show || len(open) > d.maxDepth {
			return nil
		}
		if d.json {
			return emit(d.app, last)
		}
		d.table.Row(term.Cell{Text: d.sizeFor(last.Size, d.human), Right: true}, term.Cell{Text: last.Path})
		return nil
	}
	for e, err := range s.Walk(top) {
		for err == nil && len(open) > 0 && !tree.Path(open[len(open)-1].Path).Contains(e.Path) {
			err = leave(true)
		}
		if err != nil {
			return err
		}
		total := duJSON{pathJSON: pathOf(e.Path)}
		if !e.IsDir() && !d.counted[e.Ino] {
			total.Size, total.Files = e.Size, 1
			if e.Nlink > 1 {
				d.counted[e.Ino] = true
			}
		}
		open = append(open, total)
		if !e.IsDir() {
			if err := leave(d.all || len(open) == 1); err != nil {
				return err
			}
		}
	}
	for len(open) > 0 {
		if err := leave(true); err != nil {
			return err
		}
	}
	return nil
}
