package cli

import "github.com/spf13/cobra"

func viewUseCommand(a *app) *cobra.Command {
	var as string
	c := &cobra.Command{
		Use: "use NAME|KEY", Short: "Make a view the current one", Args: cobra.ExactArgs(1),
		Long: `Make a view the current one. For a view that another member has derived, it shows
how the members differ, and brings along what this home wrote in the older view
meanwhile.`,
		Example: "  ivy view use main\n  ivy view use KEY --as clean",
		RunE: func(c *cobra.Command, args []string) error {
			h, err := a.home()
			if err != nil {
				return err
			}
			return h.UseView(c.Context(), args[0], as, a.reporter())
		},
	}
	c.Flags().StringVar(&as, "as", "", "call the view by this `NAME` in this home")
	return c
}
