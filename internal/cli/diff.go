package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/textdiff"
	"example.org/ivy/internal/view/fold"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/internal/view/resolver"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type comparison struct {
	*app
	names, pathsOnly, quiet bool
	withLocal               bool
	exclude                 []string

	from, to *tree.State
	contents *home.Reader
}

func diffCommand(a *app) *cobra.Command {
	d := &comparison{app: a}
	c := &cobra.Command{
		Use: "diff FROM [TO] [-- PATH...]", Short: "Compare two moments of a view, or it and local files",
		Long: `Compare two moments of a view, and exit 1 if they differ. Each is a time, tag,
record or view key; TO is the present if left out. The text is a patch that
git apply takes. Times of files are not compared.

With --local, the arguments are LOCAL and PATH: a local file or tree, and one in the
view. Names and contents are compared, and the changes lead from LOCAL to PATH.`,
		Example: "  ivy diff yesterday\n  ivy diff v1 v2 --names\n  ivy diff '2h ago' -- /plan.md\n  ivy diff --local ./notes /notes --names",
		RunE: func(c *cobra.Command, args []string) error {
			if d.withLocal {
				return d.runLocal(c.Context(), args)
			}
			if len(d.exclude) > 0 {
				return fault.Usage.Errorf("--exclude goes only with --local")
			}
			dash := c.ArgsLenAtDash()
			if dash < 0 {
				dash = len(args)
			}
			if dash < 1 || dash > 2 {
				return fault.Usage.Errorf("diff takes one or two moments, and got %d", dash).
					WithHint("paths go after --, as in `ivy diff yesterday -- /plan.md`")
			}
			return d.run(c.Context(), args[:dash], args[dash:])
		},
	}
	c.Flags().BoolVar(&d.names, "names", false, "print what happened to each path, and no text")
	c.Flags().BoolVar(&d.names, "name-status", false, "")
	c.Flags().Lookup("name-status").Hidden = true
	c.Flags().BoolVar(&d.pathsOnly, "name-only", false, "print only the paths")
	c.Flags().BoolVarP(&d.quiet, "quiet", "q", false, "print nothing, and stop at the first difference")
	c.Flags().BoolVar(&d.withLocal, "local", false, "compare the local path LOCAL with PATH in the view")
	takesExclude(c.Flags(), &d.exclude)
	accept(c, "unified", "u")
	return c
}

func (d *comparison) run(ctx context.Context, moments, words []string) error {
	paths, err := parsePaths(words)
	if err != nil {
		return err
	}
	v, now, err := d.read(ctx)
	if err != nil {
		return err
	}
	d.from, err = v.StateAt(ctx, d.momentOf(moments[0]))
	if err != nil {
		return err
	}
	d.contents = v.Reader(ctx, d.wait())
	defer d.contents.Close()
	d.to = now
	if len(moments) == 2 {
		d.to, err = v.StateAt(ctx, d.momentOf(moments[1]))
		if fault.KindOf(err) == fault.Missing && strings.HasPrefix(moments[1], "/") {
			return fault.Missing.Errorf("%w", err).WithHint("paths go after --, as in `ivy diff yesterday -- /plan.md`")
		}
		if err != nil {
			return err
		}
	}
	for _, p := range paths {
		if _, err := d.from.Lookup(p); err != nil {
			if _, err := d.to.Lookup(p); err != nil {
				return err
			}
		}
	}
	if err := d.guardConflicts(d.to, orRoot(paths)...); err != nil {
		return err
	}
	var outcome error
	for diff, err := range history.Diff(ctx, d.from, d.to, paths...) {
		outcome = errFound
		switch {
		case err != nil:
		case d.quiet:
			return outcome
		case d.json || d.names:
			err = d.showChange(diff.Change)
		case d.pathsOnly:
			d.line(string(diff.Path))
		default:
			err = d.patch(ctx, diff)
		}
		if err != nil {
			return err
		}
	}
	return outcome
}

// patchName quotes a path as git does.
func patchName(prefix string, p tree.Path) string {
	name := prefix + string(p[1:])
	if term.Escape(name) != name || strings.ContainsAny(name, `"\`) {
		return `"` + escapeOctal(name, `"\`) + `"`
	}
	return name
}

// patchSide is one version of a path. Its path is empty if there is none.
type patchSide struct {
	path   tree.Path
	typ    tree.Type
	mode   uint32
	target string
	read   func() ([]byte, error) // for a file
}

func (s patchSide) gitMode() string {
	if s.typ == tree.Symlink {
		return "120000"
	}
	return fmt.Sprintf("10%04o", s.mode)
}

func (s patchSide) text() ([]byte, error) {
	if s.typ != tree.File {
		return []byte(s.target), nil
	}
	return s.read()
}

func (d *comparison) header(format string, args ...any) {
	d.out.Printf("%s\n", d.out.Paint(term.Bold, term.Escape(fmt.Sprintf(format, args...))))
}

func (d *comparison) viewText(ctx context.Context, c objects.Content) ([]byte, error) {
	d.contents.Expect(c, 0, c.Size)
	return resolver.Text(ctx, d.contents.Vault, c)
}

func (d *comparison) side(ctx context.Context, s *tree.State, e tree.Entry) (side patchSide, c objects.Content, err error) {
	if e.Type == tree.File {
		c, err = s.Content(ctx, e)
	}
	read := func() ([]byte, error) { return d.viewText(ctx, c) }
	if errors.Is(err, fold.ErrPurged) { // the other files can still be compared
		c, err = s.Folded().Identity(ctx, e)
		read = func() ([]byte, error) { return nil, fold.ErrPurged }
	}
	return patchSide{path: e.Path, typ: e.Type, mode: e.Mode, target: e.Target, read: read}, c, err
}

func (d *comparison) patch(ctx context.Context, diff history.Difference) error {
	old, oldContent, oldErr := d.side(ctx, d.from, diff.Old)
	now, newContent, newErr := d.side(ctx, d.to, diff.New)
	if err := cmp.Or(oldErr, newErr); err != nil {
		return err
	}
	return d.printPatch(diff.Change, old, now, diff.Type == tree.File && d.to.Folded().SameBytes(ctx, newContent, oldContent))
}

func (d *comparison) printPatch(change history.Change, old, now patchSide, sameBytes bool) error {
	if change.Type == tree.Dir { // a patch has no way to say it, and its readers skip such a line
		d.header("Directory: %s %s", change.Action, changeText(change))
		return nil
	}
	var from, to []byte
	var oldErr, newErr error
	if !sameBytes {
		from, oldErr = old.text()
		to, newErr = now.text()
	}
	purged := errors.Is(cmp.Or(oldErr, newErr), fold.ErrPurged)
	binary := purged || resolver.IsDeclined(cmp.Or(oldErr, newErr))
	if err := cmp.Or(oldErr, newErr); err != nil && !binary {
		return err
	}
	a, b := patchName("a/", cmp.Or(old.path, now.path)), patchName("b/", change.Path)
	oldName, newName := a, b
	if old.path == "" {
		oldName = "/dev/null"
	} else if now.path == "" {
		newName = "/dev/null"
	}
	if !binary || old.path != "" && now.path != "" && (old.mode != now.mode || old.path != now.path) {
		d.header("diff --git %s %s", a, b)
		d.gitHeaders(old, now)
	}
	switch {
	case purged:
		d.header("diff %s %s", a, b)
		d.header("Files %s and %s differ, and one was purged", oldName, newName)
	case binary:
		// Right under a header of its own, git would refuse the whole patch for this line.
		d.header("diff %s %s", a, b)
		d.header("Binary files %s and %s differ", oldName, newName)
	case !sameBytes:
		return d.hunks(textdiff.Unified(tabbed(oldName), tabbed(newName), from, to))
	}
	return nil
}

func (d *comparison) gitHeaders(old, now patchSide) {
	switch {
	case old.path == "":
		d.header("new file mode %s", now.gitMode())
		return
	case now.path == "":
		d.header("deleted file mode %s", old.gitMode())
		return
	case old.mode != now.mode:
		d.header("old mode %s", old.gitMode())
		d.header("new mode %s", now.gitMode())
	}
	if old.path != now.path {
		d.header("rename from %s", patchName("", old.path))
		d.header("rename to %s", patchName("", now.path))
	}
}

// tabbed ends a name that has spaces, so that patch reads all of it.
func tabbed(name string) string {
	if strings.Contains(name, " ") {
		return name + "\t"
	}
	return name
}

func (d *comparison) hunks(text string) error {
	if !d.out.IsTerminal() {
		_, err := d.out.Write([]byte(text))
		return err
	}
	n := 0
	for line := range strings.Lines(text) {
		style := map[byte]term.Style{'+': term.Good, '-': term.Bad, '@': term.Link, '\\': term.Dim}[line[0]]
		n++
		if n <= 2 {
			style = term.Bold
		}
		fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		for i := range fields {
			fields[i] = term.Escape(fields[i])
		}
		d.out.Printf("%s\n", d.out.Paint(style, strings.Join(fields, "\t")))
	}
	return nil
}
