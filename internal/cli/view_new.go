package cli

import (
	"example.org/ivy/refs"
	"github.com/spf13/cobra"
)

func viewNewCommand(a *app) *cobra.Command {
	var keys []string
	c := &cobra.Command{
		Use: "new NAME", Short: "Make a view, make it current, and print its key", Args: cobra.ExactArgs(1),
		Example: "  ivy view new photos",
		RunE: func(c *cobra.Command, args []string) error {
			if err := refs.CheckName(args[0]); err != nil {
				return err
			}
			var members []refs.Member
			for _, text := range keys {
				key, err := refs.ParseKey(text)
				if err != nil {
					return err
				}
				members = append(members, refs.Member{Key: key, Role: refs.Writer})
			}
			n, err := a.ensureNode()
			if err != nil {
				return err
			}
			l, err := n.NewView(args[0], members)
			if err != nil {
				return err
			}
			a.line(l.ID().String())
			return nil
		},
	}
	c.Flags().StringArrayVar(&keys, "member", nil, "add the member with this `KEY`; may be repeated")
	return with(c, creates)
}

func viewUseCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use: "use NAME|KEY", Short: "Make a view the current one", Args: cobra.ExactArgs(1),
		Example: "  ivy view use main",
		RunE: func(c *cobra.Command, args []string) error {
			n, err := a.node()
			if err != nil {
				return err
			}
			named, err := n.Find(args[0])
			if err != nil {
				return err
			}
			return n.Use(named.Lineage, "")
		},
	}
}
