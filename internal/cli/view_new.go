package cli

import (
	"context"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/refs"
	"github.com/spf13/cobra"
)

type viewNewFlags struct {
	from                         string
	members, exclude, cut, unfix []string
	replace, noUse, ifMissing    bool
}

func viewNewCommand(a *app) *cobra.Command {
	var f viewNewFlags
	c := &cobra.Command{
		Use: "new NAME", Short: "Make a view, make it current, and print its key", Args: cobra.ExactArgs(1),
		Long: `Make a view that this home owns, make it current, and print its key.

With --from it starts with the files and members of another view, less the work of
those who are excluded or cut. Any member may do that. The others are offered the
new view, and take it up with ` + "`ivy view use KEY`." + `

With --replace it takes the other view's place in this home: its name, folders,
mounts and pins. That one stays to be read, as VIEW-old.`,
		Example: "  ivy view new photos\n  ivy view new clean --from main --cut desk@yesterday\n  ivy view new clean --from main --exclude desk --replace",
		RunE: func(c *cobra.Command, args []string) error {
			v, err := a.newView(c.Context(), args[0], f)
			if err != nil {
				return err
			}
			if a.json {
				return a.showView(v)
			}
			a.line(v.Key().String())
			return nil
		},
	}
	c.Flags().StringArrayVar(&f.members, "member", nil, "add the member with this `KEY`; may be repeated")
	c.Flags().StringVar(&f.from, "from", "", "start with the files and members of this `VIEW`")
	c.Flags().StringArrayVar(&f.exclude, "exclude", nil, "leave out `WHO`, and all that they wrote")
	c.Flags().StringArrayVar(&f.cut, "cut", nil, "leave out a member, and what they wrote after a time or record: `WHO@WHEN`")
	c.Flags().StringArrayVar(&f.unfix, "exclude-fixes", nil, "leave out the repairs that `WHO` made with check --fix")
	c.Flags().BoolVar(&f.replace, "replace", false, "put it in the place of the view that it starts from")
	c.Flags().BoolVar(&f.noUse, "no-use", false, "leave the current view as it is")
	c.Flags().BoolVar(&f.ifMissing, "if-missing", false, "if this home has a view of that name, take that one")
	return with(c, creates)
}

func (a *app) newView(ctx context.Context, name string, f viewNewFlags) (*home.View, error) {
	r := home.ViewRequest{Name: name, Timeout: a.wait(), Report: a.reporter(), Exclude: f.exclude, ExcludeFixes: f.unfix, Cut: f.cut, Now: a.now()}
	r.Replace = f.replace
	r.NoUse = f.noUse
	r.IfMissing = f.ifMissing
	if err := refs.CheckName(name); err != nil {
		return nil, err
	}
	for _, text := range f.members {
		key, err := refs.ParseKey(text)
		if err != nil {
			return nil, err
		}
		r.Members = append(r.Members, key)
	}
	if f.from != "" {
		return a.deriveView(ctx, f.from, r)
	}
	if f.replace {
		return nil, fault.Usage.Errorf("an empty view has no place to take").WithHint("name the view to replace with --from")
	}
	if len(f.exclude)+len(f.cut)+len(f.unfix) > 0 {
		return nil, fault.Usage.Errorf("there is nobody to leave out of an empty view").WithHint("name the view to start from with --from")
	}
	h, err := a.ensureHome()
	if err != nil {
		return nil, err
	}
	return h.CreateView(ctx, r)
}

func (a *app) deriveView(ctx context.Context, from string, r home.ViewRequest) (*home.View, error) {
	a.viewName = from
	source, _, err := a.read(ctx)
	if err != nil {
		return nil, err
	}
	v, err := source.DeriveView(ctx, r)
	if err == nil && len(r.Exclude)+len(r.Cut) > 0 {
		a.hint("`ivy check` finds files that lost their place with the work left out")
	}
	return v, a.settleFolders(ctx, r.Replace, err)
}
