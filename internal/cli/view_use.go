package cli

import (
	"context"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"example.org/ivy/refs"
	"github.com/spf13/cobra"
)

func viewUseCommand(a *app) *cobra.Command {
	var as string
	c := &cobra.Command{
		Use: "use NAME|KEY", Short: "Make a view the current one", Args: cobra.ExactArgs(1),
		Long: `Make a view the current one. For a view that another member has derived, it shows
how the members differ, and brings along what this home wrote in the older view
meanwhile.`,
		Example: "  ivy view use main\n  ivy view use KEY --as clean",
		RunE:    func(c *cobra.Command, args []string) error { return a.useView(c.Context(), args[0], as) },
	}
	c.Flags().StringVar(&as, "as", "", "call the view by this `NAME` in this home")
	return c
}

func (a *app) useView(ctx context.Context, which, as string) error {
	n, err := a.home()
	if err != nil {
		return err
	}
	for _, known := range n.Views() { // the view may be on its way
		n.Net.Freshen(ctx, known.Lineage)
	}
	v, err := n.View(ctx, which)
	if err != nil {
		return err
	}
	if v.Historic() {
		return fault.Usage.Errorf("a historic view cannot be the current one").
			WithHint("read it with --view, or start a view from it with `ivy view new NAME --from KEY`")
	}
	named, err := n.Find(v.Key().String())
	if err == nil && as != "" {
		err = n.CheckViewName(as, v.Key())
	}
	if err != nil {
		return err
	}
	if from := n.Registry.Lineage(named.View().From); from != nil && !named.Adopted {
		if err := a.adopt(ctx, v, from.View()); err != nil {
			return err
		}
	}
	return n.Use(v.Lineage, as)
}

// adopt says how a derived view differs from the old one, and carries this home's work over.
func (a *app) adopt(ctx context.Context, v *home.View, old *refs.View) error {
	view := v.Lineage.View()
	if view.Owner != old.Owner {
		a.notef("its owner is %s, not %s", view.Member(view.Owner).Name, old.Member(old.Owner).Name)
	}
	for _, was := range old.Members {
		switch now := view.Member(was.Key); {
		case now.Role == 0:
			a.notef("it leaves out %s, and all their work", was.Name)
		case now.Role == refs.Removed && was.Role != refs.Removed:
			a.notef("it leaves out %s, and their work after a cut", was.Name)
		case now.Role != was.Role:
			a.notef("%s is a %s in it", was.Name, now.Role)
		}
	}
	for _, now := range view.Members {
		if old.Member(now.Key).Role == 0 {
			a.notef("it adds %s (%s) as a %s", now.Name, now.Key.Short(), now.Role)
		}
	}
	carried, err := v.Carry(ctx)
	if carried > 0 {
		a.notef("brought along %s that this home made meanwhile", count(carried, "change"))
	}
	return err
}
