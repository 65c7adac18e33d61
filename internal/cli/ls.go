package cli

import (
	"cmp"
	"slices"
	"strings"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/units"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type lister struct {
	*app
	long, recursive, itself, human bool
	byTime, bySize, reverse        bool

	held  []heldRow // an order other than by name needs them all first
	state listing
	table *term.Table
}

type heldRow struct {
	tree.Entry
	name string
}

func lsCommand(a *app) *cobra.Command {
	l := &lister{app: a}
	c := &cobra.Command{
		Use: "ls [PATH...]", Short: "List directories",
		Long: `List directories, sorted by the bytes of their names. Names are relative to PATH
or, with several, absolute. -l shows mode, author, size, time and name.`,
		Example: "  ivy ls\n  ivy ls -l /notes\n  ivy ls -R --json /src",
		RunE: func(c *cobra.Command, args []string) error {
			return a.eachEntry(c.Context(), args, func(src source, arg edit.Arg) error {
				l.state, l.table = src.entries, a.out.Table()
				return cmp.Or(l.list(arg, len(args) > 1), l.release(), l.table.Close())
			})
		},
	}
	freeShortHelp(c)
	c.Flags().BoolVarP(&l.long, "long", "l", false, "show each entry's details")
	c.Flags().BoolVarP(&l.recursive, "recursive", "R", false, "list all that lies below")
	c.Flags().BoolVarP(&l.itself, "directory", "d", false, "list a directory itself, not its entries")
	c.Flags().BoolVarP(&l.human, "human-readable", "h", false, "round sizes, in a pipe too")
	c.Flags().BoolVarP(&l.byTime, "by-time", "t", false, "list the newest first")
	c.Flags().BoolVarP(&l.bySize, "by-size", "S", false, "list the largest first")
	c.Flags().BoolVarP(&l.reverse, "reverse", "r", false, "reverse the order")
	accept(c, "all", "a")
	accept(c, "almost-all", "A")
	accept(c, "one-per-line", "1")
	return c
}

func (l *lister) list(arg edit.Arg, several bool) error {
	e, err := arg.Find(l.state, false)
	if err != nil {
		return err
	}
	if e.Type == tree.Symlink && !l.long && !l.itself {
		if target, _ := l.state.Follow(e.Path); target.IsDir() { // a dangling link is listed itself
			e = target
		}
	}
	prefix := ""
	if several {
		prefix = strings.TrimSuffix(string(arg.Path), "/") + "/"
	}
	if l.guest != nil && l.recursive && !l.itself { // in one request, not one for each directory
		if err := l.guest.Load(e); err != nil {
			return err
		}
	}
	switch {
	case e.IsDir() && !l.itself:
		return l.entries(e, prefix, 0)
	case several || arg.Path == "/":
		return l.row(e, string(arg.Path))
	}
	return l.row(e, arg.Name())
}

// entries lists a directory so that whole paths are in order: a, a.txt, a/b.
func (l *lister) entries(dir tree.Entry, prefix string, depth int) error {
	if depth > 4*tree.MaxDepth {
		return fault.Usage.Errorf("%.60s…: directories are nested more than %d deep", dir.Path, 4*tree.MaxDepth)
	}
	var waiting []tree.Entry
	descend := func(before string) error {
		for len(waiting) > 0 {
			next := waiting[len(waiting)-1]
			if before != "" && before < next.Name()+"/" {
				break
			}
			waiting = waiting[:len(waiting)-1]
			if err := l.entries(next, prefix+next.Name()+"/", depth+1); err != nil {
				return err
			}
		}
		return nil
	}
	visit := func(name string, e tree.Entry, err error) error {
		if err == nil {
			err = descend(name)
		}
		if err != nil {
			return err
		}
		if l.recursive && e.IsDir() {
			waiting = append(waiting, e)
		}
		return l.row(e, prefix+name)
	}
	if l.long || l.json || l.byTime || l.bySize || l.out.IsTerminal() {
		for e, err := range l.state.List(dir) {
			if err := visit(e.Name(), e, err); err != nil {
				return err
			}
		}
		return descend("")
	}
	for name, err := range l.state.Names(dir) { // which reads no inodes
		var e tree.Entry
		if err == nil && l.recursive && name.Ino.Type() == tree.Dir {
			e, err = l.state.Child(dir, name.Name)
		}
		if err := visit(name.Name, e, err); err != nil {
			return err
		}
	}
	return descend("")
}

func (l *lister) row(e tree.Entry, name string) error {
	if l.byTime || l.bySize || l.reverse {
		l.held = append(l.held, heldRow{e, name})
		return nil
	}
	return l.print(e, name)
}

// release prints the rows that were held, in the order asked for.
func (l *lister) release() error {
	rows := l.held
	l.held = nil
	if l.bySize {
		slices.SortStableFunc(rows, func(a, b heldRow) int { return cmp.Compare(b.Size, a.Size) })
	} else if l.byTime {
		slices.SortStableFunc(rows, func(a, b heldRow) int { return b.Mtime.Compare(a.Mtime) })
	}
	if l.reverse {
		slices.Reverse(rows)
	}
	for _, r := range rows {
		if err := l.print(r.Entry, r.name); err != nil {
			return err
		}
	}
	return nil
}

func (l *lister) print(e tree.Entry, name string) error {
	if l.json {
		return emit(l.app, entryOf(l.state, e))
	}
	var cells []term.Cell
	if l.long {
		cells = []term.Cell{
			{Text: modeText(e), Style: term.Dim}, {Text: authorOf(l.state, e)},
			{Text: l.sizeFor(e.Size, l.human), Right: true}, {Text: l.when(e.Mtime), Style: term.Dim},
		}
	}
	cell := term.Cell{Text: name}
	if e.IsDir() {
		cell.Style = term.Dir
	} else if e.Type == tree.Symlink {
		cell.Style = term.Link
	}
	if l.out.IsTerminal() {
		if l.long && e.Type == tree.Symlink {
			cell.Text += " -> " + e.Target
		}
		if e.Conflict {
			cell.Text += " (conflict)"
			cell.Style = term.Warn
		}
	}
	if e.Conflict && l.long && !l.out.IsTerminal() { // the fields of a line stay as they are
		l.warnf("%s has an open conflict; see `ivy lc`", e.Path)
	}
	cells = append(cells, cell)
	if l.long && e.Type == tree.Symlink && !l.out.IsTerminal() {
		cells = append(cells, term.Cell{Text: e.Target})
	}
	l.table.Row(cells...)
	_, err := l.out.Write(nil) // a closed pipe ends a long listing
	return err
}

func (a *app) sizeFor(n int64, human bool) string {
	if human {
		return units.FormatSize(n)
	}
	return a.size(n)
}
