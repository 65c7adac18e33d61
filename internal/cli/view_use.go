package cli

import (
	"context"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/home"
	"github.com/spf13/cobra"
)

func viewUseCommand(a *app) *cobra.Command {
	var r home.UseRequest
	c := &cobra.Command{
		Use: "use NAME|KEY", Short: "Make a view the current one", Args: cobra.ExactArgs(1),
		Long: `Make a view the current one. For a view that another member has derived, it shows
how the members differ, and brings along what this home wrote in the older view
meanwhile.

With --replace it takes the older view's place in this home: its name, folders,
mounts and pins. The older view stays to be read, as NAME-old.`,
		Example: "  ivy view use main\n  ivy view use KEY --as clean\n  ivy view use KEY --replace",
		RunE: func(c *cobra.Command, args []string) error {
			if r.Replace && r.As != "" {
				return fault.Usage.Errorf("--replace gives the view the name of the older one, so it takes no --as").
					WithHint("`ivy view rename` changes it afterwards")
			}
			h, err := a.home()
			if err != nil {
				return err
			}
			r.View = args[0]
			r.Report = a.reporter()
			return a.settleFolders(c.Context(), r.Replace, h.UseView(c.Context(), r))
		},
	}
	c.Flags().StringVar(&r.As, "as", "", "call the view by this `NAME` in this home")
	c.Flags().BoolVar(&r.Replace, "replace", false, "put it in the place of the view that it was derived from")
	return c
}

// settleFolders waits, after a view was replaced without error, until the folders show it.
func (a *app) settleFolders(ctx context.Context, replaced bool, err error) error {
	if !replaced || err != nil {
		return err
	}
	p := a.server.Opened()
	if err := p.Folders.Sync(ctx, false); err != nil {
		return err
	}
	list, err := p.Folders.List()
	for _, s := range list {
		a.warnOfFolder(s, true)
	}
	return a.warnOf(p.Folders.Publish(ctx), err)
}
