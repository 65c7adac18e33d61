package cli

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"example.org/ivy/internal/cli/term"
	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/textdiff"
	"example.org/ivy/internal/view/history"
	"example.org/ivy/internal/view/resolver"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type comparison struct {
	*app
	names, pathsOnly, quiet bool

	from, to *tree.State
	contents *home.Reader
}

func diffCommand(a *app) *cobra.Command {
	d := &comparison{app: a}
	c := &cobra.Command{
		Use: "diff FROM [TO] [-- PATH...]", Short: "Compare two moments of a view",
		Long: `Compare two moments of a view, and exit 1 if they differ. Each is a time, tag,
record or view key; TO is the present if left out. The text is a patch that
git apply takes. Times of files are not compared.`,
		Example: "  ivy diff yesterday\n  ivy diff v1 v2 --names\n  ivy diff '2h ago' -- /plan.md",
		RunE: func(c *cobra.Command, args []string) error {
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

func patchMode(e tree.Entry) string {
	if e.Type == tree.Symlink {
		return "120000"
	}
	return fmt.Sprintf("10%04o", e.Mode)
}

func (d *comparison) header(format string, args ...any) {
	d.out.Printf("%s\n", d.out.Paint(term.Bold, term.Escape(fmt.Sprintf(format, args...))))
}

func (d *comparison) text(ctx context.Context, s *tree.State, e tree.Entry) (objects.Content, func() ([]byte, error), error) {
	if e.Type != tree.File {
		return objects.Content{}, func() ([]byte, error) { return []byte(e.Target), nil }, nil
	}
	c, err := s.Content(ctx, e)
	return c, func() ([]byte, error) {
		d.contents.Expect(c, 0, c.Size)
		return resolver.Text(ctx, d.contents.Vault, c)
	}, err
}

func (d *comparison) patch(ctx context.Context, diff history.Difference) error {
	old, now := diff.Old, diff.New
	if diff.Type == tree.Dir { // a patch has no way to say it, and its readers skip such a line
		d.header("Directory: %s %s", diff.Action, changeText(diff.Change))
		return nil
	}
	a, b := patchName("a/", cmp.Or(old.Path, now.Path)), patchName("b/", diff.Path)
	d.header("diff --git %s %s", a, b)
	switch {
	case !old.Exists():
		a = "/dev/null"
		d.header("new file mode %s", patchMode(now))
	case !now.Exists():
		b = "/dev/null"
		d.header("deleted file mode %s", patchMode(old))
	case old.Mode != now.Mode:
		d.header("old mode %s", patchMode(old))
		d.header("new mode %s", patchMode(now))
	}
	if diff.Action == history.Rename {
		d.header("rename from %s", patchName("", old.Path))
		d.header("rename to %s", patchName("", now.Path))
	}
	oldContent, readOld, oldErr := d.text(ctx, d.from, old)
	newContent, readNew, newErr := d.text(ctx, d.to, now)
	if err := cmp.Or(oldErr, newErr); err != nil || diff.Type == tree.File && oldContent.Same(newContent) {
		return err
	}
	from, oldErr := readOld()
	to, newErr := readNew()
	if err := cmp.Or(oldErr, newErr); resolver.IsDeclined(err) {
		d.header("Binary files %s and %s differ", a, b)
		return nil
	} else if err != nil {
		return err
	}
	return d.hunks(textdiff.Unified(tabbed(a), tabbed(b), from, to))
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
