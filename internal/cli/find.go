package cli

import (
	"cmp"
	"context"
	"strings"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/internal/home/edit"
	"example.org/ivy/internal/units"
	"example.org/ivy/objects"
	"example.org/ivy/tree"
	"github.com/spf13/cobra"
)

type deletedJSON struct {
	entryJSON
	// Record is what to give to restore --at.
	Record    objects.ID `json:"record"`
	DeletedBy string     `json:"deleted_by"`
	Deleted   string     `json:"deleted"`
}

var typeLetters = map[string]tree.Type{"f": tree.File, "d": tree.Dir, "l": tree.Symlink}

type findFlags struct {
	name, types      string
	minSize, maxSize units.Size
	since            whenFlag
	authors          []string
	conflict, gone   bool
}

func findCommand(a *app) *cobra.Command {
	var f findFlags
	c := &cobra.Command{
		Use: "find [PATH...]", Short: "List the paths that match, or that were deleted",
		Long: `List each path at or under PATH that passes all the tests. It follows no symlink
below PATH, and fetches no content.

With --deleted it lists what is gone, the latest first, each with the record to
give to ` + "`ivy restore --at`" + `. Then --since and --author are about the deletion.`,
		Example: "  ivy find /photos --name '*.jpg' --min-size 5MB\n  ivy find --since yesterday --author desk --type f\n  ivy find --deleted --name 'plan*'",
		RunE: func(c *cobra.Command, args []string) error {
			r, err := f.request(a, c)
			if err != nil {
				return err
			}
			var finder *home.Finder
			return a.eachEntry(c.Context(), args, func(src source, arg edit.Arg) (err error) {
				if finder == nil {
					finder, err = src.Finder(c.Context(), r)
				}
				switch {
				case err != nil:
					return err
				case f.gone:
					return a.findDeleted(c.Context(), finder, src.state, arg)
				}
				return a.findPresent(c.Context(), finder, src.entries, arg)
			})
		},
	}
	flags := c.Flags()
	flags.StringVar(&f.name, "name", "", "keep names that match this shell `GLOB`")
	flags.StringVar(&f.types, "type", "", "keep this `TYPE`: f, d or l, or several with commas")
	flags.Var(&f.minSize, "min-size", "keep files of at least this `SIZE`")
	flags.Var(&f.maxSize, "max-size", "keep files of at most this `SIZE`")
	flags.Var(&f.since, "since", "keep what was added or changed after `WHEN`: a time, tag, record or view key")
	flags.StringArrayVar(&f.authors, "author", nil, "keep what `WHO` wrote; may be repeated")
	flags.BoolVar(&f.conflict, "conflict", false, "keep what has an open conflict")
	flags.BoolVar(&f.gone, "deleted", false, "list what is gone instead")
	c.MarkFlagsMutuallyExclusive("conflict", "deleted")
	return c
}

func (f *findFlags) request(a *app, c *cobra.Command) (home.FindRequest, error) {
	r := home.FindRequest{Since: a.moment(f.since), Authors: f.authors, Conflict: f.conflict}
	given := c.Flags().Changed
	if given("name") {
		r.Name = &f.name
	}
	if given("min-size") {
		r.MinSize = new(int64(f.minSize))
	}
	if given("max-size") {
		r.MaxSize = new(int64(f.maxSize))
	}
	if !given("type") {
		return r, nil
	}
	for letter := range strings.SplitSeq(f.types, ",") {
		typ, known := typeLetters[strings.TrimSpace(letter)]
		if !known {
			return r, fault.Usage.Errorf("%q is no type", letter).WithHint("give f for files, d for directories or l for symlinks")
		}
		r.Types = append(r.Types, typ)
	}
	return r, nil
}

func (a *app) findPresent(ctx context.Context, finder *home.Finder, s listing, arg edit.Arg) error {
	top, err := arg.Find(s, false)
	if err != nil {
		return err
	}
	for e, err := range finder.Present(ctx, top) {
		if err == nil {
			err = showFound(a, entryOf(s, e), string(e.Path))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (a *app) findDeleted(ctx context.Context, finder *home.Finder, s *tree.State, arg edit.Arg) error {
	top, missing := arg.Find(s, false)
	if missing != nil && !fault.IsAbsent(missing) {
		return missing
	}
	for d, err := range finder.Deleted(ctx, cmp.Or(top.Path, arg.Path)) {
		if err != nil {
			return err
		}
		missing = nil
		j := deletedJSON{entryOf(d.State, d.Entry), d.At, nameIn(s.View(), d.By.Log.Member), stamp(d.By.Time)}
		if err := showFound(a, j, string(d.Path), d.At.String()); err != nil {
			return err
		}
	}
	return missing // a mistyped path must not pass for one where nothing was deleted
}

func showFound[T entryJSON | deletedJSON](a *app, j T, fields ...string) error {
	if a.json {
		return emit(a, j)
	}
	for i, field := range fields {
		fields[i] = a.out.Text(field)
	}
	a.out.Printf("%s%c", strings.Join(fields, "\t"), a.out.End)
	_, err := a.out.Write(nil) // a closed pipe ends a long listing
	return err
}
