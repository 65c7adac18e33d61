package cli

import (
	"example.org/ivy/internal/home"
	"github.com/spf13/cobra"
)

func viewRenameCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "rename VIEW NEW", Short: "Change what this home calls a view", Args: cobra.ExactArgs(2),
		Long:    "Change what this home calls a view. Other members keep their names for it.",
		Example: "  ivy view rename main team",
		RunE: func(c *cobra.Command, args []string) error {
			h, err := a.home()
			if err != nil {
				return err
			}
			return h.RenameView(c.Context(), args[0], args[1], a.reporter())
		},
	}
}

func viewRmCommand(a *app) *cobra.Command {
	var force bool
	c := &cobra.Command{
		Use: "rm VIEW", Short: "Forget a view in this home, so that gc frees it", Args: cobra.ExactArgs(1),
		Long: `Forget a view in this home, so that gc frees what no other view needs. Only a new
ticket brings it back. Its other members keep it, and go on listing this home.

It exits 4 while the view has unsent work, a folder or a mount.`,
		Example: "  ivy view rm main-old && ivy gc",
		RunE: func(c *cobra.Command, args []string) error {
			h, err := a.home()
			if err != nil {
				return err
			}
			return h.ForgetView(c.Context(), home.ForgetRequest{View: args[0], Force: force, Timeout: a.wait(), Report: a.reporter()})
		},
	}
	c.Flags().BoolVarP(&force, "force", "f", false, "give up unsent work, end its mounts, and detach its folders, whose files stay")
	return c
}
